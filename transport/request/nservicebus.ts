import { textOf } from "../../spec/cloudevents/values.js";
import type { Headers } from "../../spec/index.js";

const intentHeader = "NServiceBus.MessageIntent";

/** What tells NServiceBus that a message is a reply. */
export const nServiceBusReplyHeaders: Headers = { [intentHeader]: "Reply" };

/**
 * `Send`, `Publish` or `Reply`, among others, if NServiceBus sent the message. It puts its endpoint's queue in `replyTo`
 * whatever it sends, so there that says nothing of a caller who waits.
 */
export function nServiceBusIntent(headers: Headers): string | undefined {
  return textOf(headers[intentHeader]);
}
