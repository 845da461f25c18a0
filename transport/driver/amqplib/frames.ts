import { HoplineError } from "../../base/errors.js";
import type { Delivery, Properties, Publication } from "../driver.js";
import { tableEntries, writeTable } from "./field-table.js";
import { FrameWriter } from "./frame-writer.js";

export const frameTypes = { method: 1, header: 2, body: 3 } as const;
export const basicClass = 60;
const publishMethod = 40;
const ackMethod = 80;
export const headersFlag = 0x2000;
/** Type, channel and size before the payload, and one byte after it. */
export const frameOverhead = 8;
export const endOctet = 0xce;
/**
 * A message's headers come in one frame, whatever size was agreed, and amqplib drops the connection over a frame above
 * its limit: at every redelivery. This is RabbitMQ's ceiling for a message.
 */
export const largestFrame = 512 * 2 ** 20;

/** The properties in wire order. The first has the highest bit of the flags. */
const propertyLayout = [
  { name: "contentType", type: "text" },
  { name: "contentEncoding", type: "text" },
  { name: "headers", type: "table" },
  { name: "deliveryMode", type: "octet" },
  { name: "priority", type: "octet" },
  { name: "correlationId", type: "text" },
  { name: "replyTo", type: "text" },
  { name: "expiration", type: "text" },
  { name: "messageId", type: "text" },
  { name: "timestamp", type: "time" },
  { name: "type", type: "text" },
  { name: "userId", type: "text" },
  { name: "appId", type: "text" },
] as const;

type PropertyName = (typeof propertyLayout)[number]["name"];

/** In that order, and never with a user id. Reading them by a name that varies takes several times as long. */
function valuesOf(properties: Properties): unknown[] {
  const { contentType, contentEncoding, headers, deliveryMode, priority, correlationId, replyTo } = properties;
  const { expiration, messageId, timestamp, type, appId } = properties;
  // biome-ignore format: the order is easier to check against the layout like this
  return [
    contentType, contentEncoding, headers, deliveryMode, priority, correlationId, replyTo,
    expiration, messageId, timestamp, type, undefined, appId,
  ];
}

/** Where frames are written to. */
export interface FrameSpace {
  readonly bytes: Buffer;
  /** Returns where in `bytes` so many go. It may replace `bytes`. */
  reserve(size: number): number;
}

const writer = new FrameWriter();

/** All the frames of one `basic.publish`. If it throws, it has reserved nothing. */
export function writePublish(space: FrameSpace, channel: number, publication: Publication, frameMax: number): void {
  const { exchange, routingKey, mandatory, body } = publication;
  writer.reset();

  const method = beginFrame(frameTypes.method, channel);
  writer.uint16(basicClass).uint16(publishMethod).uint16(0);
  writer
    .shortString(exchange)
    .shortString(routingKey)
    .uint8(mandatory ? 1 : 0);
  writer.endSized(method).uint8(endOctet);
  writeHeader(channel, publication, frameMax);
  writeWithBody(space, writer.written(), channel, body, frameMax - frameOverhead);
}

/** The content header frame of one `basic.publish`. */
export function encodeHeader(channel: number, publication: Publication, frameMax: number): Buffer {
  writer.reset();
  writeHeader(channel, publication, frameMax);
  return Buffer.from(writer.written());
}

function writeHeader(channel: number, publication: Publication, frameMax: number): void {
  const headerStart = writer.length;
  const header = beginFrame(frameTypes.header, channel);
  writer.uint16(basicClass).uint16(0).uint32(0).uint32(publication.body.length);
  writeProperties(publication.properties, needsRawBytes(publication) ? publication.original : undefined);
  writer.endSized(header).uint8(endOctet);
  if (writer.length - headerStart > frameMax) {
    const size = writer.length - headerStart;
    throw new HoplineError("TOO_LARGE", `The headers take ${size} bytes, but this broker's frames hold ${frameMax}.`);
  }
}

/** The frame of one `basic.ack`. */
export function writeAck(space: FrameSpace, channel: number, tag: number, multiple: boolean): void {
  const at = space.reserve(13 + frameOverhead);
  const { bytes } = space;
  bytes[at] = frameTypes.method;
  bytes.writeUInt16BE(channel, at + 1);
  bytes.writeUInt32BE(13, at + 3);
  bytes.writeUInt16BE(basicClass, at + 7);
  bytes.writeUInt16BE(ackMethod, at + 9);
  bytes.writeUInt32BE(Math.floor(tag / 2 ** 32), at + 11);
  bytes.writeUInt32BE(tag >>> 0, at + 15);
  bytes[at + 19] = multiple ? 1 : 0;
  bytes[at + 20] = endOctet;
}

/** The flags and properties of the content header frame at the start of the bytes. */
export function rawPropertiesIn(frame: Buffer): Buffer {
  return frame.subarray(19, 7 + frame.readUInt32BE(3));
}

/** A content header frame with one more header, which holds the frame's flags and properties as bytes. */
export function withRawProperties(frame: Buffer, name: string): Buffer {
  const raw = rawPropertiesIn(frame);
  const parts = splitProperties(raw);
  const table = parts.get("headers");
  const tableAt = 21 + (parts.get("contentType")?.length ?? 0) + (parts.get("contentEncoding")?.length ?? 0);
  writer.reset();
  const start = beginFrame(frameTypes.header, frame.readUInt16BE(1));
  writer.bytes(frame.subarray(7, tableAt)).patchUint16(19, raw.readUInt16BE(0) | headersFlag);
  writeTable(writer, { [name]: raw }, table && [["", table.subarray(4)]]);
  writer.bytes(frame.subarray(tableAt + (table?.length ?? 0), -1));
  return Buffer.from(writer.endSized(start).bytes(frame.subarray(-1)).written());
}

function beginFrame(type: number, channel: number): number {
  return writer.uint8(type).uint16(channel).beginSized();
}

function writeWithBody(space: FrameSpace, head: Buffer, channel: number, body: Uint8Array, chunkMax: number): void {
  const start = space.reserve(head.length + body.length + Math.ceil(body.length / chunkMax) * frameOverhead);
  const frames = space.bytes;
  frames.set(head, start);
  for (let from = 0, at = start + head.length; from < body.length; from += chunkMax) {
    const chunk = body.length <= chunkMax ? body : body.subarray(from, from + chunkMax);
    frames[at] = frameTypes.body;
    frames.writeUInt16BE(channel, at + 1);
    frames.writeUInt32BE(chunk.length, at + 3);
    frames.set(chunk, at + 7);
    at += chunk.length + frameOverhead;
    frames[at - 1] = endOctet;
  }
}

/** A copy does. An answer shares only its correlation id with the original, and that is intact if it was UTF-8. */
function needsRawBytes({ original, body, properties }: Publication): boolean {
  return body === original?.body || properties.correlationId?.includes("\uFFFD") === true;
}

function writeProperties(properties: Properties, original: Delivery | undefined): void {
  const raw = original?.rawProperties && splitProperties(original.rawProperties);
  const flagsAt = writer.length;
  let flags = 0;
  const values = valuesOf(properties);
  writer.uint16(0);
  for (let index = 0; index < values.length; index++) {
    const value = values[index];
    if (value === undefined) continue;
    const { name, type } = propertyLayout[index] as (typeof propertyLayout)[number];
    flags |= 0x8000 >> index;
    const bytes = raw?.get(name);
    if (type === "table") writeTable(writer, properties.headers, bytes && unchanged(bytes, properties, original));
    else if (bytes && value === original?.properties[name as keyof Properties]) writer.bytes(bytes);
    else if (type === "text") writer.shortString(value as string);
    else if (type === "octet") writer.uint8(value as number);
    else writer.int64(BigInt(value as number));
  }
  writer.patchUint16(flagsAt, flags);
}

/** The original's header entries that the copy still has, as they were written. */
function unchanged(table: Buffer, copy: Properties, original: Delivery | undefined): [string, Buffer][] {
  const before = original?.properties.headers ?? {};
  return tableEntries(table).filter(
    ([name]) => Object.hasOwn(copy.headers, name) && Object.is(copy.headers[name], before[name]),
  );
}

/** The bytes of each property that is present. */
export function splitProperties(raw: Uint8Array): Map<PropertyName, Buffer> {
  const bytes = Buffer.from(raw.buffer, raw.byteOffset, raw.length);
  const flags = bytes.readUInt16BE(0);
  const parts = new Map<PropertyName, Buffer>();
  let at = 2;
  for (const [index, { name, type }] of propertyLayout.entries()) {
    if ((flags & (0x8000 >> index)) === 0) continue;
    const start = at;
    if (type === "text") at += 1 + bytes.readUInt8(at);
    else if (type === "table") at += 4 + bytes.readUInt32BE(at);
    else at += type === "octet" ? 1 : 8;
    parts.set(name, bytes.subarray(start, at));
  }
  return parts;
}
