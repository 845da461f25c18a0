import type { ArgumentsHost } from "@nestjs/common";
import type { ConsumableEvent, HandlerContext, InboundMessage } from "hopline";

/** What `getType()` gives a guard, an interceptor or a filter that runs for a message. */
export const contextType = "hopline";

/** A message's arguments, as Nest passes them around. */
export type MessageArguments = [event: ConsumableEvent<unknown>, context: HandlerContext];

const messages = new WeakMap<HandlerContext, InboundMessage>();

/** Whether a guard, an interceptor or a filter runs for a message, and not for an HTTP request or anything else. */
export function isMessageContext(host: ArgumentsHost): boolean {
  return host.getType<string>() === contextType;
}

/** The message that a guard, an interceptor or a filter runs for, as middleware sees it. An HTTP request has none. */
export function messageOf(host: ArgumentsHost): InboundMessage | undefined {
  return isMessageContext(host) ? messages.get(host.getArgByIndex(1)) : undefined;
}

export function argumentsFor(message: InboundMessage): MessageArguments {
  const context = { attempt: message.attempt, signal: message.signal };
  messages.set(context, message);
  return [message.event, context];
}
