import type { Headers } from "../event.js";
import { CESpecVersion } from "./attributes.js";
import { normalizeCEHeaders } from "./headers.js";

const attributeName = /^(?!data$)[a-z0-9]+$/;

/**
 * `normalizeCEHeaders` for a message that has arrived. The MQTT binding writes attributes without a prefix, and
 * only a bare `specversion` tells them from ordinary headers. They stay under their own names too.
 *
 * An event that has a prefixed `specversion` follows another binding, so its bare headers are no attributes. Were they
 * read, passing on an MQTT event's headers would add attributes that the sender's signature does not cover.
 */
export function receivedHeaders(headers: Headers): Headers {
  const normalized = normalizeCEHeaders(headers);
  if (!normalized.specversion || normalized[CESpecVersion] !== undefined) return normalized;
  const bare = Object.entries(headers).filter(([name]) => attributeName.test(name));
  const attributes = normalizeCEHeaders(Object.fromEntries(bare.map(([name, value]) => [`ce-${name}`, value])));
  return { ...attributes, ...normalized };
}
