import type { Headers } from "../../spec/index.js";
import { HoplineError } from "../base/errors.js";
import type { Delivery, Publication } from "../driver/driver.js";
import { setEntry } from "../driver/table-values.js";
import { isBookkeeping, type Origin, ourHeaders, priorityOf } from "./our-headers.js";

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

/**
 * The bookkeeping that takes a message's priority out of its properties, so that a dead queue or a partition stays in
 * order. A later copy without it has the priority again.
 */
export function priorityHeader(delivery: Delivery): Headers {
  const priority = priorityOf(delivery);
  return priority === undefined ? {} : { [ourHeaders.priority]: priority };
}

/** One way to copy a delivery. */
export type CopyForm = readonly [to: Origin, bookkeeping: Headers];

/**
 * Sends the first form of a copy whose headers fit in a frame. A message whose own headers fill the frame keeps those,
 * and goes where the last form does, without ours. If `send` throws at once, the next form goes at once, in order.
 */
export function sendFitting<T>(
  original: Delivery,
  [[to, bookkeeping], next, ...others]: readonly [CopyForm, ...CopyForm[]],
  send: (copy: Publication) => Promise<T>,
): Promise<T> {
  const sendSmaller = async (thrown: unknown): Promise<T> => {
    if (!isTooLarge(thrown)) throw thrown;
    return next ? sendFitting(original, [next, ...others], send) : send(bareCopyOf(original, to));
  };
  try {
    return send(copyOf(original, to, bookkeeping)).catch(sendSmaller);
  } catch (thrown) {
    return sendSmaller(thrown);
  }
}

/** Whether a copy was not sent because its headers do not fit in a frame. */
export function isTooLarge(thrown: unknown): boolean {
  return thrown instanceof HoplineError && thrown.code === "TOO_LARGE";
}

/** A copy that is not one byte larger than the delivery, and so fits in any frame that the delivery did. */
function bareCopyOf(original: Delivery, to: Origin): Publication {
  const copy = copyOf(original, to, {});
  return { ...copy, properties: { ...copy.properties, deliveryMode: original.properties.deliveryMode } };
}
