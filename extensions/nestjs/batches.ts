import type { BatchOptions, ConsumableEvent } from "hopline";
import type { FoundHandler } from "./handlers.js";

/** Takes only a method whose first parameter is a list of events. */
export type BatchDecorator = <Method extends (events: ConsumableEvent<never>[], ...others: never[]) => unknown>(
  target: object,
  name: string,
  descriptor: TypedPropertyDescriptor<Method>,
) => void;

const batchesKey = "hopline:batches";

/**
 * Calls a consumer's method as `inBatches` calls its handler: with a list of events, and a `BatchContext`. Guards,
 * interceptors, pipes and filters still run for each message.
 *
 * The provider must be a singleton, and the method's parameters take no decorators.
 */
export function InBatches(options: BatchOptions = {}): BatchDecorator {
  return (target, method) => Reflect.defineMetadata(batchesKey, options, target, method);
}

/** @internal */
export function batchOptionsOf({ prototype, mark }: FoundHandler): BatchOptions | undefined {
  return Reflect.getMetadata(batchesKey, prototype, mark.method);
}
