import type { ConsumableEvent, HandlerContext } from "../../spec/index.js";
import { checkDuration, checkFunction, checkInteger } from "../base/input.js";
import { checkOptions } from "../base/option-names.js";
import type { InferredEvent } from "../message/received-event.js";
import { callBatch } from "./batch-call.js";

/** When a batch goes. */
export interface BatchOptions {
  /** The most events in one batch, from 1 to 10,000. A `prefetch` below it is refused. Default: 100. */
  size?: number;
  /**
   * How long an event waits for its batch to fill, up to 600,000. A batch goes sooner if the prefetch lets no more
   * arrive, or at `close()`. Middleware such as `timeout` counts this wait too. Default: 50.
   */
  waitMs?: number;
}

/** What a batch's handler knows. */
export interface BatchContext<Event> {
  /**
   * Fails the attempt of one of the batch's own events. Call it before the handler ends. Under `orderBy`, the batch's
   * later events with its key come again after it, so leave those out.
   */
  fail(event: Event, error: unknown): void;
  /** Aborts when one of the messages is no longer this handler's. */
  readonly signal: AbortSignal;
}

/** Handles many events at once. Returning acknowledges all that it has not failed. */
export type BatchHandler<Event> = (events: Event[], context: BatchContext<Event>) => unknown;

/** @internal */
export interface Batching extends Required<BatchOptions> {
  readonly handler: BatchHandler<ConsumableEvent<unknown>>;
}

/** Registered, so that a second copy of this package knows it too. */
const mark = Symbol.for("hopline.batching");

/**
 * Makes a handler that gets its events in batches. If it throws, the batch is split and the parts run again, until the
 * culprits stand alone and only they fail. So write a batch in one statement or transaction.
 *
 * Pass the result straight to an `add…Consumer` call: called by any other code, it runs a batch of one. It cannot
 * handle requests, and must not await `close()` or `stop()`.
 *
 * Middleware runs for each message. One that has to leave before its batch has come ends that pass with an error, uses
 * no attempt, and passes its middleware again later.
 */
export function inBatches<Event extends ConsumableEvent<unknown>>(
  handler: BatchHandler<InferredEvent<Event>>,
  options: BatchOptions = {},
): (event: InferredEvent<Event>, context?: HandlerContext) => Promise<void> {
  const { size = 100, waitMs = 50 } = checkOptions("The batch's options", options, ["size", "waitMs"]);
  const batching: Batching = {
    handler: checkFunction("The handler", handler) as Batching["handler"],
    size: checkInteger("size", size, 1, 10_000),
    waitMs: checkDuration("waitMs", waitMs, 0, 600_000),
  };
  const alone = async (event: ConsumableEvent<unknown>, context?: HandlerContext): Promise<void> => {
    const { failures, error } = await callBatch(batching.handler, [event], context ? [context.signal] : []);
    const failure = failures.get(0) ?? error;
    if (failure) throw failure;
  };
  return Object.assign(alone, { [mark]: batching });
}

/** @internal */
export function batchingOf(handler: object): Batching | undefined {
  return Reflect.get(handler, mark);
}
