import type { ConsumableEvent, EventHandler } from "../../spec/index.js";
import type { AbandonedMessage } from "../connection/events.js";
import type { Runtime } from "../connection/runtime.js";
import type { Keyed } from "../contract/keys.js";
import { type Codec, checkCodec } from "../encoding/codec.js";
import { checkFunction, checkInteger, checkShortString, optional } from "../errors/input.js";
import { Pipeline } from "../pipeline/pipeline.js";
import { type RetryPolicy, resolveRetry } from "../settle/retry-policy.js";
import { shield } from "../telemetry/shield.js";
import { Gate } from "./gate.js";
import type { RequestConsumerOptions } from "./options.js";

/** A handler under one key or pattern, with its options checked. */
export interface Route extends Keyed {
  readonly handler: EventHandler<unknown>;
  readonly pipeline: Pipeline;
  readonly codecs: readonly Codec[];
  readonly retry: RetryPolicy | undefined;
  readonly concurrency: number | undefined;
  /** Limits the handler under all of its keys. A run counts until it ends, even if its delivery is lost. */
  readonly slots: Gate | undefined;
  readonly orderBy: ((event: ConsumableEvent<unknown>) => unknown) | undefined;
  readonly onParked: ((message: AbandonedMessage) => void) | undefined;
  readonly responseKey: string | undefined;
}

export function routesFor(
  { settings, pipeline }: Runtime,
  keys: readonly Keyed[],
  handler: EventHandler<unknown>,
  options: RequestConsumerOptions,
): Route[] {
  const concurrency = optional(checkInteger, "concurrency", options.concurrency, 1);
  const codec = optional(checkCodec, "codec", options.codec);
  const onParked = optional(checkFunction, "onParked", options.onParked);
  const shared = {
    handler: checkFunction("The handler", handler),
    pipeline: new Pipeline(pipeline).use(options.use, "consume"),
    codecs: codec ? [codec, ...settings.codecs] : settings.codecs,
    retry: optional(resolveRetry, "retry", options.retry),
    concurrency,
    slots: concurrency === undefined ? undefined : new Gate(concurrency),
    orderBy: optional(checkFunction, "orderBy", options.orderBy),
    onParked: onParked && shield("onParked", onParked, settings.logger),
    responseKey: optional(checkShortString, "responseKey", options.responseKey),
  };
  return keys.map(({ routingKey, contract }) => ({ routingKey, contract, ...shared }));
}
