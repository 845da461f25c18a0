import { Body, createParamDecorator, type ExecutionContext, type PipeTransform, type Type } from "@nestjs/common";
import type { MessageArguments } from "./message-context.js";

/** A pipe, or its class. */
export type Pipe = PipeTransform | Type<PipeTransform>;

/** Gives the parameter the payload, or one of its properties. Pipes see it as they see the body of an HTTP request. */
export function MessagePayload(propertyOrPipe?: string | Pipe, ...pipes: Pipe[]): ParameterDecorator {
  return Body(propertyOrPipe as string, ...pipes);
}

/** Gives the parameter the message's headers, or the one with this name. */
export const MessageHeaders: (name?: string, ...pipes: Pipe[]) => ParameterDecorator = createParamDecorator(
  (name: string | undefined, host: ExecutionContext) =>
    memberOf(host.getArgs<MessageArguments>()[0].deliveryInfo.headers, name),
);

/** Gives the parameter the whole event, which a first parameter without a decorator gets too. */
export const MessageEvent: () => ParameterDecorator = createParamDecorator(
  (_: unknown, host: ExecutionContext) => host.getArgs<MessageArguments>()[0],
);

/** Gives the parameter the `attempt` and its `signal`, which a second parameter without a decorator gets too. */
export const MessageContext: () => ParameterDecorator = createParamDecorator(
  (_: unknown, host: ExecutionContext) => host.getArgs<MessageArguments>()[1],
);

/** The value itself if no name is given. A payload may be `null`, or no object at all. */
export function memberOf(value: unknown, name: unknown): unknown {
  return typeof name === "string" ? (value as Record<string, unknown> | null | undefined)?.[name] : value;
}
