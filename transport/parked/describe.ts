import { textOf } from "../../spec/cloudevents/values.js";
import { type Headers, metadataFromHeaders } from "../../spec/index.js";
import type { Delivery } from "../driver/driver.js";
import { withProperties } from "../message/amqp-properties.js";
import { type IncomingMessage, incomingMessage } from "../message/incoming.js";
import { legacyHeaders } from "../message/legacy-headers.js";
import { type Opened, openMessage } from "../message/open.js";
import { countIn, type Origin, originOf, ourHeaders } from "../message/our-headers.js";
import { isStructured } from "../message/structured.js";
import type { ParkedMessage } from "./options.js";

/** For an AMQP 1.0 value. Whoever lists a queue does not know its consumer's `maxMessageBytes`, so this is the default. */
const maxJsonBytes = 16 * 2 ** 20;
/** Decoded JSON can take thirty times its size. */
const cheapToDecodeBytes = 2 ** 16;

/** @param owner The queue whose dead queue holds the message. An orphan has none, and names its own. */
export function describeParked(delivery: Delivery, owner: string | undefined): ParkedMessage {
  return { ...describeLazily(delivery, owner) };
}

/** As {@link describeParked}, but the payload is decoded only when it is read. */
export function describeLazily(delivery: Delivery, owner: string | undefined): ParkedMessage {
  const { properties } = delivery;
  const death = deathIn(delivery, owner);
  const { exchange, routingKey } = placeOf(delivery, owner);
  const encoded = incomingMessage(delivery, routingKey, maxJsonBytes);
  const { body, contentType, contentEncoding } = encoded;
  let opened: Opened | undefined;
  // In structured mode, the attributes are in the body.
  const { headers } = isStructured(contentType) ? open({ ...encoded, body: withoutNestedValues(body) }) : encoded;
  const { id, type, source } = withProperties(metadataFromHeaders(headers), properties);
  const text = (name: string): string => textOf(properties.headers[name]) ?? "";
  return {
    queue: owner ?? text(ourHeaders.toQueue),
    id: id || text(legacyHeaders.id),
    type,
    source,
    exchange,
    routingKey,
    reason: owner === undefined ? "orphaned" : (death?.reason ?? text(ourHeaders.reason)),
    errorMessage: text(ourHeaders.error),
    attempts: countIn(properties.headers, ourHeaders.attempt),
    parkedAt: text(ourHeaders.parkedAt),
    parkedBy: text(ourHeaders.parkedBy),
    redrives: countIn(properties.headers, ourHeaders.redrives),
    redrivenAt: text(ourHeaders.redrivenAt),
    contentType,
    contentEncoding,
    body,
    headers,
    get payload(): unknown {
      opened ??= open(encoded);
      return opened.payload;
    },
  };
}

function open(encoded: IncomingMessage): Opened {
  try {
    if (!encoded.malformed) return openMessage(encoded, [], { routingKey: encoded.routingKey, isResult: false });
  } catch {
    // That may be why it is parked.
  }
  return { headers: encoded.headers, payload: undefined };
}

/** A large JSON object with the lists and objects in it emptied. Any other body is left as it is. */
function withoutNestedValues(json: Uint8Array): Uint8Array {
  // A zero byte means UTF-16, whose other bytes can pass for brackets.
  if (json.length <= cheapToDecodeBytes || json.includes(0)) return json;
  const [quotationMark, backslash, ...brackets] = Buffer.from('"\\{[}]');
  const parts: Uint8Array[] = [];
  let [from, depth] = [0, 0];
  for (let at = 0; at < json.length; at++) {
    const bracket = brackets.indexOf(json[at] as number);
    if (json[at] === quotationMark) {
      for (at++; at < json.length && json[at] !== quotationMark; at++) if (json[at] === backslash) at++;
    } else if (bracket >= 2) {
      if (depth-- === 2) from = at;
    } else if (bracket >= 0 && ++depth === 2) parts.push(json.subarray(from, at + 1));
  }
  return depth === 0 && parts.length > 0 ? Buffer.concat([...parts, json.subarray(from)]) : json;
}

/** Where a parked message was first published. */
export function placeOf(delivery: Delivery, owner: string | undefined): Origin {
  return deathIn(delivery, owner) ?? originOf(delivery);
}

/** For a message that the broker itself dead-lettered from its queue, as a policy can have it do. */
function deathIn({ properties }: Delivery, owner: string | undefined): (Origin & { reason: string }) | undefined {
  const { headers } = properties;
  const deaths = headers["x-death"];
  const last: Headers = (Array.isArray(deaths) && deaths[0]) || {};
  const keys = last["routing-keys"];
  if (owner === undefined || last.queue !== owner || !Array.isArray(keys)) return undefined;
  return {
    // One that had been through a delay entered its queue from the ladder.
    exchange: textOf(headers[ourHeaders.exchange] ?? last.exchange) ?? "",
    routingKey: textOf(headers[ourHeaders.key] ?? keys[0]) ?? "",
    // Our own copy says "rejected" too, where a dead-letter exchange leads to the dead queue.
    reason: textOf((last.reason === "rejected" && headers[ourHeaders.reason]) || last.reason) ?? "",
  };
}
