import type { DeliveryInfo, Headers, Metadata } from "../event.js";
import { CERequiredAttributes, CESpecVersionValue, CETime } from "./attributes.js";
import { isRfc3339 } from "./time.js";
import { canonicalValue, textOf } from "./values.js";

/** The prefixes in use. Where a message has one attribute under several, the earliest here wins. */
const prefixes = ["cloudEvents:", "cloudEvents_", "ce-", "ce_"];

/** The first eight are those of `Metadata`, in the order in which `metadataFromHeaders` takes them. */
const textAttributes = [
  ...["id", "source", "type", "subject", "time", "correlationid", "datacontenttype", "specversion"],
  ...["dataschema", "causationid", "traceparent", "tracestate", "partitionkey", "expirytime"],
];

interface AttributeHeader {
  readonly attribute: string;
  /** The header's name under `ce-`. */
  readonly normalized: string;
  /** Its place in `textAttributes`, or -1. */
  readonly slot: number;
}

// Nearly every header is one of these, so a delivery builds no names: a freshly joined string is slow as a key.
const wellKnown = new Map<string, AttributeHeader>(
  textAttributes.flatMap((attribute, slot) => {
    const header = { attribute, normalized: `ce-${attribute}`, slot };
    return prefixes.map((prefix) => [prefix + attribute, header] as const);
  }),
);

function attributeHeader(name: string): AttributeHeader | undefined {
  if (name[0] !== "c") return undefined;
  const known = wellKnown.get(name);
  if (known) return known;
  const prefix = prefixes.find((candidate) => name.length > candidate.length && name.startsWith(candidate));
  if (prefix === undefined) return undefined;
  const attribute = name.slice(prefix.length);
  return { attribute, normalized: `ce-${attribute}`, slot: -1 };
}

/** An attribute's value under the first prefix that sets it. Null means unset. */
function winningValue(headers: Headers, attribute: string): unknown {
  for (const prefix of prefixes) {
    const value = Object.hasOwn(headers, prefix + attribute) ? headers[prefix + attribute] : undefined;
    if (value !== undefined && value !== null) return value;
  }
  return undefined;
}

/**
 * A copy of the headers with each CloudEvents attribute under `ce-` and as its canonical string, so that an event
 * reads the same whichever SDK wrote it. Other headers are copied as they are.
 *
 * - Of one attribute under several prefixes, the first of `cloudEvents:`, `cloudEvents_`, `ce-` and `ce_` wins.
 * - Booleans and numbers become their text; timestamps, and a number as `time`, become RFC 3339.
 * - Bytes are UTF-8 in the standard attributes and extensions, and become Base64 in others.
 * - A null attribute is unset, and left out.
 */
export function normalizeCEHeaders(headers: Headers | null | undefined): Headers {
  const result: Headers = {};
  if (!headers) return result;
  let slotsSeen = 0;
  for (const name in headers) {
    // biome-ignore lint/suspicious/noPrototypeBuiltins: in this loop V8 answers it for free, and Object.hasOwn by a search
    if (!Object.prototype.hasOwnProperty.call(headers, name)) continue;
    let value = headers[name];
    const header = attributeHeader(name);
    if (header === undefined) {
      if (name !== "__proto__") result[name] = value;
      else Object.defineProperty(result, name, { value, enumerable: true, writable: true, configurable: true });
    } else if (value !== undefined && value !== null) {
      const { attribute, normalized, slot } = header;
      const isRepeated = slot < 0 ? result[normalized] !== undefined : (slotsSeen & (1 << slot)) !== 0;
      if (slot >= 0) slotsSeen |= 1 << slot;
      if (isRepeated) value = winningValue(headers, attribute);
      result[normalized] = typeof value === "string" ? value : canonicalValue(normalized, value, slot >= 0);
    }
  }
  return result;
}

/** Whether any header is a CloudEvents attribute, under any prefix. */
export function hasCEHeaders(headers: Headers | null | undefined): boolean {
  return !!headers && Object.keys(headers).some((name) => attributeHeader(name) !== undefined);
}

/**
 * The attributes in the headers, under any prefix, with the same winner as in {@link normalizeCEHeaders}.
 *
 * Strings, bytes and timestamps are read. As gomessaging requires, a number or a boolean reads as `""`, and so does a
 * time that is not RFC 3339. Pass the headers through {@link normalizeCEHeaders} first to read numbers and booleans too.
 */
export function metadataFromHeaders(headers: Headers | null | undefined): Metadata {
  const values: unknown[] = new Array(textAttributes.length);
  if (!headers) return metadataOf(values);
  for (const name of Object.keys(headers)) {
    const header = wellKnown.get(name);
    if (header === undefined) continue;
    values[header.slot] = values[header.slot] === undefined ? headers[name] : winningValue(headers, header.attribute);
  }
  return metadataOf(values);
}

/** {@link metadataFromHeaders} for headers that {@link normalizeCEHeaders} has made, where no name need be searched. */
export function metadataOfNormalized(headers: Headers): Metadata {
  return metadataOf([
    headers["ce-id"],
    headers["ce-source"],
    headers["ce-type"],
    headers["ce-subject"],
    headers["ce-time"],
    headers["ce-correlationid"],
    headers["ce-datacontenttype"],
    headers["ce-specversion"],
  ]);
}

/** Messages that follow each other closely share their time. */
let latestValidTime = "";

function metadataOf(values: readonly unknown[]): Metadata {
  const time = textOf(values[4]) ?? "";
  if (time !== latestValidTime && isRfc3339(time)) latestValidTime = time;
  return {
    id: textOf(values[0]) ?? "",
    source: textOf(values[1]) ?? "",
    type: textOf(values[2]) ?? "",
    subject: textOf(values[3]) ?? "",
    timestamp: time === latestValidTime ? time : "",
    correlationId: textOf(values[5]) ?? "",
    dataContentType: textOf(values[6]) ?? "",
    specVersion: textOf(values[7]) ?? "",
  };
}

/** A warning for each required attribute that is missing or unreadable, under whichever prefix. */
export function validateCEHeaders(headers: Headers | null | undefined): string[] {
  const warnings: string[] = [];
  for (const name of CERequiredAttributes) {
    const value = headers ? winningValue(headers, name.slice("ce-".length)) : undefined;
    const text = textOf(value);
    if (value === undefined || text === "") warnings.push(`missing required attribute "${name}"`);
    else if (text === undefined) warnings.push(`attribute "${name}" is not a string`);
    else if (name === CETime && !isRfc3339(text)) warnings.push(`attribute "${name}" is not an RFC 3339 time`);
  }
  return warnings;
}

/**
 * Metadata for a message from a publisher that predates CloudEvents: a new id, the present time, the routing key as
 * type and the exchange as source. A message that has any CloudEvents header keeps its metadata as it is.
 *
 * @param newId Makes the id. Default: a random UUID.
 */
export function enrichLegacyMetadata(
  metadata: Metadata,
  deliveryInfo: DeliveryInfo,
  newId: () => string = () => crypto.randomUUID(),
): Metadata {
  if (hasCEHeaders(deliveryInfo.headers)) return metadata;
  return {
    ...metadata,
    id: metadata.id || newId(),
    source: metadata.source || deliveryInfo.source,
    type: metadata.type || deliveryInfo.key,
    timestamp: metadata.timestamp || new Date().toISOString(),
    dataContentType: metadata.dataContentType || "application/json",
    specVersion: metadata.specVersion || CESpecVersionValue,
  };
}
