import { textOf } from "../../spec/cloudevents/values.js";
import { type Headers, metadataFromHeaders } from "../../spec/index.js";
import type { Delivery } from "../driver/driver.js";
import { withProperties } from "../message/amqp-properties.js";
import { incomingMessage } from "../message/incoming.js";
import { legacyHeaders } from "../message/legacy-headers.js";
import { type Opened, openMessage } from "../message/open.js";
import { countIn, type Origin, originOf, ourHeaders } from "../message/our-headers.js";
import type { ParkedMessage } from "./options.js";

/** For an AMQP 1.0 value. Whoever lists a queue does not know its consumer's `maxMessageBytes`, so this is the default. */
const maxJsonBytes = 16 * 2 ** 20;

/** @param owner The queue whose dead queue holds the message. An orphan has none, and names its own. */
export function describeParked(delivery: Delivery, owner: string | undefined): ParkedMessage {
  const { properties } = delivery;
  const death = deathIn(delivery, owner);
  const { exchange, routingKey } = placeOf(delivery, owner);
  const encoded = incomingMessage(delivery, routingKey, maxJsonBytes);
  const { body, contentType, contentEncoding } = encoded;
  let opened: Opened = { headers: encoded.headers, payload: undefined };
  try {
    if (!encoded.malformed) opened = openMessage(encoded, [], { routingKey, isResult: false });
  } catch {
    // That may be why it is parked.
  }
  const { id, type, source } = withProperties(metadataFromHeaders(opened.headers), properties);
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
    contentType,
    contentEncoding,
    body,
    ...opened,
  };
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
    reason: textOf(last.reason) ?? "",
  };
}
