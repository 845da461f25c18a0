import type { Headers } from "../../spec/index.js";
import type { Delivery, Publication } from "../driver/driver.js";
import { setEntry } from "../driver/table-values.js";
import type { HoplineError } from "../errors/errors.js";
import { isBookkeeping, type Origin, ourHeaders, priorityOf } from "./bookkeeping.js";

/**
 * The delivery as a new message, with fresh bookkeeping. `CC` would route it again, and a TTL would expire it. If the
 * bookkeeping holds the priority, the copy has it there alone.
 */
export function copyOf(original: Delivery, { exchange, routingKey }: Origin, bookkeeping: Headers): Publication {
  const { contentType, contentEncoding, correlationId, replyTo, messageId, timestamp, type, appId } =
    original.properties;
  const priority = ourHeaders.priority in bookkeeping ? undefined : priorityOf(original);
  const headers: Headers = {};
  for (const [name, value] of Object.entries(original.properties.headers)) {
    if (name !== "CC" && name !== "BCC" && !isBookkeeping(name)) setEntry(headers, name, value);
  }
  const kept = { contentType, contentEncoding, priority, correlationId, replyTo, messageId, timestamp, type, appId };
  const properties = { ...kept, headers: Object.assign(headers, bookkeeping), deliveryMode: 2 };
  return { exchange, routingKey, mandatory: true, properties, body: original.body, original };
}

/** The bookkeeping that takes a message's priority out of its properties. */
export function priorityHeader(delivery: Delivery): Headers {
  const priority = priorityOf(delivery);
  return priority === undefined ? {} : { [ourHeaders.priority]: priority };
}

/** A copy that is not one byte larger than the delivery, and so fits in any frame that the delivery did. */
export function bareCopyOf(original: Delivery, to: Origin): Publication {
  const copy = copyOf(original, to, {});
  return { ...copy, properties: { ...copy.properties, deliveryMode: original.properties.deliveryMode } };
}

/** Resolves to `false` if a copy was not sent because its headers do not fit in a frame. */
export async function fits(sending: Promise<unknown>): Promise<boolean> {
  try {
    await sending;
    return true;
  } catch (thrown) {
    if ((thrown as HoplineError).code !== "TOO_LARGE") throw thrown;
    return false;
  }
}
