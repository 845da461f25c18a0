import { normalizeCEHeaders } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import { andThen, type Eventually, orElse } from "../base/eventually.js";
import { checkDuration, checkInteger, checkShortString, checkSignal, optional } from "../base/input.js";
import type { Log } from "../base/logger.js";
import { toError } from "../base/thrown.js";
import { checkTable, checkTableSize, tableBytes } from "../driver/table-values.js";
import { applySchema } from "../message/apply-schema.js";
import { type Codec, NoData } from "../message/codec.js";
import { decodePayload } from "../message/decode.js";
import { encodePayload } from "../message/encode.js";
import type { Message } from "../message/message.js";
import type { ByteStage, EncodedMessage } from "../message/middleware.js";
import { type Pipeline, pack, type StageScope, type StageSettings, stageContextOf } from "../message/pipeline.js";
import type { StandardSchema } from "../message/standard-schema.js";
import { maxDelayMs } from "../plan/delay-ladder.js";
import { longestExpiryMs } from "../plan/queue-options.js";
import type { Operation } from "../telemetry/operation.js";
import type { Recorder } from "../telemetry/recorder.js";
import { AttributeWriter, type HeaderPrefix } from "./attributes.js";
import type { OnOutcome } from "./outgoing-message.js";
import type { PreparedMessage } from "./prepared-message.js";
import type { PublishSpans } from "./publish-spans.js";
import { ServiceHeader, type ServiceRules } from "./service-header.js";

/** What differs between the kinds of message. They are all prepared in the same steps. */
export interface MessageRules extends ServiceRules {
  readonly pipeline: Pipeline;
  readonly codec: Codec | undefined;
  /** The id of the request that is being answered. */
  readonly requestId?: string;
  /** The event's type when the key is empty. */
  readonly defaultType?: string;
  /** Names spans and metrics in place of the exchange and key. */
  readonly template?: string;
  /** The key on the wire, where that is a queue's name and not the message's key. */
  readonly queueKey?: string;
  /** Whether it is kept, to be sent later under a span of its own. */
  readonly isStored?: boolean;
  /** The schema of what is sent under the key. Throws if the key may not be sent. */
  schemaOf(routingKey: string): StandardSchema | undefined;
}

export interface PreparerNeeds extends StageSettings {
  readonly logger: Log;
  readonly headerPrefix: HeaderPrefix;
  readonly spans: PublishSpans;
  readonly recorder: Recorder | undefined;
}

/** Turns messages into bytes and headers: encoding, CloudEvents attributes, the contract and the byte stages. */
export class Preparer {
  readonly #needs: PreparerNeeds;
  readonly #attributes: AttributeWriter;
  readonly #service: ServiceHeader;

  constructor(needs: PreparerNeeds) {
    this.#needs = needs;
    this.#attributes = new AttributeWriter(needs.headerPrefix, needs.serviceName);
    this.#service = new ServiceHeader(needs.logger);
  }

  /** Needs no broker. It throws what it can tell at once, and `encoded` rejects with the rest. */
  prepare(message: Message, rules: MessageRules): PreparedMessage {
    const { spans, recorder, maxMessageBytes } = this.#needs;
    const routingKey = checkShortString("The routing key", message.routingKey);
    const startedAt = recorder ? performance.now() : 0;
    let operation: Operation | undefined;
    try {
      const schema = rules.schemaOf(routingKey);
      checkMessage(message, rules);
      const context = { routingKey, isResult: rules.kind === "result" };
      // Whether a payload may be absent is for its schema to say.
      const payload = schema && message.payload === undefined ? NoData : message.payload;
      const { body, contentType } = encodePayload(payload, message.contentType || undefined, rules.codec, context);
      const headers = this.#attributes.write(message, routingKey || (rules.defaultType ?? ""), contentType);
      headers.service =
        headers.service === undefined ? rules.service : this.#service.choose(headers.service, message, rules);
      operation = spans.begin(rules, rules.queueKey ?? routingKey, headers);

      const plain = { routingKey, body, contentType, contentEncoding: undefined, headers };
      const bytes = checkSize(plain, maxMessageBytes);
      const encoded = schema
        ? this.#checkAndRunStages(schema, plain, rules)
        : this.runStages(rules.pipeline.steps.stages, plain, rules);
      const report = this.#reporter(operation, rules.exchange, routingKey, startedAt);
      return { message, id: this.#attributes.idIn(headers), bytes, encoded, operation, report };
    } catch (thrown) {
      this.#reporter(operation, rules.exchange, routingKey, startedAt)(toError(thrown), false);
      throw thrown;
    }
  }

  /** Runs byte stages, and checks what they made. */
  runStages(stages: readonly ByteStage[], plain: EncodedMessage, scope: StageScope): Eventually<EncodedMessage> {
    if (stages.length === 0) return plain;
    const given = { ...plain, headers: normalizeCEHeaders(plain.headers) };
    return andThen(pack(stages, given, stageContextOf(this.#needs, scope)), (packed) => {
      const headers = this.#attributes.toWire(checkTable("The headers from the byte stages", packed.headers));
      const encoded = { ...packed, routingKey: plain.routingKey, headers };
      optional(checkShortString, "The content type from the byte stages", encoded.contentType);
      optional(checkShortString, "The content encoding from the byte stages", encoded.contentEncoding);
      checkSize(encoded, this.#needs.maxMessageBytes);
      return encoded;
    });
  }

  #checkAndRunStages(schema: StandardSchema, plain: EncodedMessage, rules: MessageRules): Eventually<EncodedMessage> {
    return andThen(checkPayload(schema, plain, rules), () => this.runStages(rules.pipeline.steps.stages, plain, rules));
  }

  /** Made apart, so that it keeps no more alive than this until the confirm. */
  #reporter(operation: Operation | undefined, exchange: string, routingKey: string, startedAt: number): OnOutcome {
    const { spans, recorder } = this.#needs;
    if (!operation && !recorder) return tellNobody;
    return (error, wasSent) => {
      spans.end(operation, error, wasSent);
      recorder?.recordPublish(error, exchange, routingKey, startedAt);
    };
  }
}

function tellNobody(): void {}

function checkMessage({ contentType, priority, ttlMs, delayMs, signal }: Message, { kind }: MessageRules): void {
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
function checkPayload(
  schema: StandardSchema,
  encoded: EncodedMessage,
  { kind, codec }: MessageRules,
): Eventually<unknown> {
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
