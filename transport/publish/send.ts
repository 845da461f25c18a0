import { normalizeCEHeaders } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import type { Leg, Runtime } from "../connection/runtime.js";
import { applySchema } from "../contract/apply-schema.js";
import type { StandardSchema } from "../contract/standard-schema.js";
import { checkTable, checkTableSize, tableBytes } from "../driver/table-values.js";
import { type Codec, NoData } from "../encoding/codec.js";
import { decodePayload } from "../encoding/decode.js";
import { encodePayload } from "../encoding/encode.js";
import { HoplineError } from "../errors/errors.js";
import { checkDuration, checkInteger, checkShortString, checkSignal, optional } from "../errors/input.js";
import { toError } from "../errors/thrown.js";
import type { ByteStage, EncodedMessage, OutboundMessage, PublishOutcome } from "../pipeline/middleware.js";
import { type Pipeline, pack } from "../pipeline/pipeline.js";
import { maxDelayMs } from "../plan/delay-ladder.js";
import { longestExpiryMs } from "../plan/queue-plan.js";
import type { Operation } from "../telemetry/telemetry.js";
import { andThen, type Eventually, orElse } from "../timing/eventually.js";
import type { Message } from "./message.js";
import { beginSpan, endSpan } from "./publish-span.js";
import { runInTime } from "./run-in-time.js";

/** A message that has been checked and encoded. */
export interface Letter {
  readonly message: Message;
  readonly id: string;
  /** What it holds of `maxPendingBytes`. */
  readonly bytes: number;
  /** After its schema and the byte stages, with the headers as they go on the wire. */
  readonly sealed: Eventually<EncodedMessage>;
  /** Its span, if anything listens. */
  readonly operation: Operation | undefined;
  /**
   * Ends its span and counts it. Call it once, when the broker has it or never will.
   *
   * @param wasSent It went to the broker before it failed.
   */
  report(error: Error | undefined, wasSent?: boolean): void;
}

/** What differs between the kinds of message. They all take the same way out. */
export interface Outlet {
  readonly kind: OutboundMessage["kind"];
  readonly exchange: string;
  readonly pipeline: Pipeline;
  readonly codec: Codec | undefined;
  /** The `service` header. */
  readonly service: string;
  /** The id of the request that is being answered. */
  readonly requestId?: string;
  /** The event's type when the key is empty. */
  readonly defaultType?: string;
  /** Names spans and metrics in place of the exchange and key. */
  readonly template?: string;
  /** The key on the wire, where that is a queue's name and not the message's key. */
  readonly queueKey?: string;
  /** The schema of what is sent under the key. Throws if the key may not be sent. */
  schemaOf(routingKey: string): StandardSchema | undefined;
  post(letter: Letter): Promise<PublishOutcome>;
}

/** A message's way out: middleware, encoding, byte stages, and then its outlet. It throws what it can tell at once. */
export function send(runtime: Runtime, outlet: Outlet, message: Message): Promise<PublishOutcome> {
  runtime.window.checkOpen(message.routingKey);
  const middleware = outlet.pipeline.steps.publish;
  if (middleware.length === 0) return dispatch(runtime, outlet, message);
  const outbound: OutboundMessage = { ...message, kind: outlet.kind, exchange: outlet.exchange };
  const { window, settings } = runtime;
  return window.expect(
    runInTime(middleware, outbound, settings.publishTimeoutMs, (passed) => dispatch(runtime, outlet, passed)),
  );
}

function dispatch(runtime: Runtime, outlet: Outlet, message: Message): Promise<PublishOutcome> {
  const { settings, attributes, telemetry } = runtime;
  const { recorder } = settings;
  const routingKey = checkShortString("The routing key", message.routingKey);
  const startedAt = recorder ? performance.now() : 0;
  let operation: Operation | undefined;
  const report = (error: Error | undefined, wasSent = false): void => {
    if (operation) endSpan(runtime, operation, error, wasSent);
    recorder?.record(
      error ? "publishFailed" : "publishSucceed",
      outlet.exchange,
      routingKey,
      performance.now() - startedAt,
    );
  };

  try {
    const schema = outlet.schemaOf(routingKey);
    checkOptions(message, outlet);
    const context = { routingKey, isResult: outlet.kind === "result" };
    // Whether a payload may be absent is for its schema to say.
    const payload = schema && message.payload === undefined ? NoData : message.payload;
    const { body, contentType } = encodePayload(payload, message.contentType || undefined, outlet.codec, context);
    const headers = attributes.write(message, routingKey || (outlet.defaultType ?? ""), contentType);
    headers.service = outlet.service;
    if (telemetry.enabled) operation = beginSpan(runtime, outlet, outlet.queueKey ?? routingKey, headers);

    const encoded = { routingKey, body, contentType, contentEncoding: undefined, headers };
    const bytes = checkSize(encoded, settings.maxMessageBytes);
    const sealed = andThen(schema && checkPayload(schema, encoded, outlet), () => runStages(runtime, outlet, encoded));
    return outlet.post({ message, id: attributes.idIn(headers), bytes, sealed, operation, report });
  } catch (thrown) {
    report(toError(thrown));
    throw thrown;
  }
}

function checkOptions({ contentType, priority, ttlMs, delayMs, signal }: Message, { kind }: Outlet): void {
  optional(checkShortString, "contentType", contentType);
  optional(checkInteger, "priority", priority, 0, 255);
  optional(checkDuration, "ttlMs", ttlMs, 0, longestExpiryMs);
  optional(checkSignal, "signal", signal);
  if (optional(checkDuration, "delayMs", delayMs, 0, maxDelayMs) === undefined) return;
  if (kind !== "event")
    throw new HoplineError("INVALID_OPTION", `delayMs is for events and queue messages, not a ${kind}.`);
  if (ttlMs !== undefined) {
    throw new HoplineError("INVALID_OPTION", "delayMs cannot go with ttlMs: the broker removes a TTL during a delay.");
  }
}

function checkSize({ routingKey, body, headers }: EncodedMessage, maxMessageBytes: number): number {
  if (body.length > maxMessageBytes) {
    const size = `The body of ${quote(routingKey)} takes ${body.length} bytes, over maxMessageBytes (${maxMessageBytes})`;
    throw new HoplineError("TOO_LARGE", `${size}. Send less, or raise that and the broker's max_message_size.`);
  }
  const headerBytes = tableBytes(headers);
  checkTableSize("The headers", headerBytes);
  return body.length + headerBytes;
}

/** Judges what the receiver will decode, not what the caller passed: JSON turns a date into text and NaN into null. */
function checkPayload(schema: StandardSchema, encoded: EncodedMessage, { kind, codec }: Outlet): Eventually<unknown> {
  const { routingKey, contentType } = encoded;
  const isResult = kind === "result";
  const check = (): Eventually<unknown> => {
    const payload = contentType && decodePayload(encoded, codec ? [codec] : [], { routingKey, isResult });
    return applySchema(schema, payload, isResult ? "result" : "payload", routingKey);
  };
  return orElse(check, (cause) => {
    const { message, issues } = toError(cause) as Partial<HoplineError>;
    throw new HoplineError(
      "INVALID_PAYLOAD",
      issues ? `${message}` : `${quote(routingKey)} cannot be validated: ${message}`,
      { cause, issues },
    );
  });
}

function runStages(runtime: Runtime, outlet: Outlet, encoded: EncodedMessage): Eventually<EncodedMessage> {
  const { stages } = outlet.pipeline.steps;
  return stages.length === 0 ? encoded : seal(runtime, stages, encoded, outlet);
}

/** Runs byte stages, and checks what they made. */
export function seal(
  runtime: Runtime,
  stages: readonly ByteStage[],
  encoded: EncodedMessage,
  leg: Leg,
): Eventually<EncodedMessage> {
  const packing = pack(stages, { ...encoded, headers: normalizeCEHeaders(encoded.headers) }, runtime.stageContext(leg));
  return andThen(packing, (packed) => {
    const headers = runtime.attributes.toWire(checkTable("The headers from the byte stages", packed.headers));
    const sealed = { ...packed, routingKey: encoded.routingKey, headers };
    optional(checkShortString, "The content type from the byte stages", sealed.contentType);
    optional(checkShortString, "The content encoding from the byte stages", sealed.contentEncoding);
    checkSize(sealed, runtime.settings.maxMessageBytes);
    return sealed;
  });
}
