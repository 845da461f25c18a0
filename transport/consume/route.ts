import type { ConsumableEvent, EventHandler } from "../../spec/index.js";
import { checkDuration, checkFunction, checkInteger, checkShortString, optional } from "../base/input.js";
import { type Log, shield } from "../base/logger.js";
import { type Codec, checkCodec } from "../message/codec.js";
import type { AbandonedMessage } from "../message/consumer-events.js";
import type { Keyed } from "../message/keys.js";
import { Pipeline } from "../message/pipeline.js";
import type { Telemetry } from "../telemetry/telemetry.js";
import { Batcher } from "./batcher.js";
import { Gate } from "./gate.js";
import { batchingOf } from "./in-batches.js";
import { ListedKeys } from "./listed-keys.js";
import type { RequestConsumerOptions } from "./options.js";
import { type RetryPolicy, resolveRetry } from "./settle/retry-policy.js";

/** A handler under one key or pattern, with its options checked. */
export interface Route extends Keyed {
  readonly handler: EventHandler<unknown>;
  readonly listedKeys: ListedKeys | undefined;
  readonly pipeline: Pipeline;
  readonly codecs: readonly Codec[];
  readonly retry: RetryPolicy | undefined;
  readonly concurrency: number | undefined;
  /** Limits the handler under all of its keys. A run counts until it ends, even if its delivery is lost. */
  readonly slots: Gate | undefined;
  /** For a handler that `inBatches` has made. It then applies the `concurrency`, to batches. */
  readonly batcher: Batcher | undefined;
  readonly orderBy: ((event: ConsumableEvent<unknown>) => unknown) | undefined;
  /** Limits how many messages are read at once for their `orderBy` keys alone. */
  readonly keyReads: Gate;
  readonly readTimeoutMs: number;
  readonly onParked: ((message: AbandonedMessage) => void) | undefined;
  readonly responseKey: string | undefined;
}

/** What every handler of a connection inherits. */
export interface RouteDefaults {
  readonly pipeline: Pipeline;
  readonly codecs: readonly Codec[];
  readonly telemetry: Telemetry;
  readonly logger: Log;
}

/** As many as Node.js has threads in which to decompress and decrypt. */
const defaultKeyReads = 4;

export function routesFor(
  { pipeline, codecs, telemetry, logger }: RouteDefaults,
  keys: readonly Keyed[],
  handler: EventHandler<unknown>,
  options: RequestConsumerOptions,
): Route[] {
  const concurrency = optional(checkInteger, "concurrency", options.concurrency, 1);
  const codec = optional(checkCodec, "codec", options.codec);
  const onParked = optional(checkFunction, "onParked", options.onParked);
  const batching = batchingOf(checkFunction("The handler", handler));
  const shared = {
    handler,
    listedKeys: ListedKeys.of(keys, logger),
    pipeline: new Pipeline(pipeline).use(options.use, "consume"),
    codecs: codec ? [codec, ...codecs] : codecs,
    retry: optional(resolveRetry, "retry", options.retry),
    concurrency,
    slots: concurrency === undefined || batching ? undefined : new Gate(concurrency),
    batcher: batching && new Batcher(batching, concurrency, telemetry),
    orderBy: optional(checkFunction, "orderBy", options.orderBy),
    keyReads: new Gate(concurrency ?? defaultKeyReads),
    readTimeoutMs: checkDuration("readTimeoutMs", options.readTimeoutMs ?? 30_000, 1),
    onParked: onParked && shield("onParked", onParked, logger),
    responseKey: optional(checkShortString, "responseKey", options.responseKey),
  };
  return keys.map(({ routingKey, contract }) => ({ routingKey, contract, ...shared }));
}
