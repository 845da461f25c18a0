import { findAwaiting } from "../base/async-stack.js";
import { sleep } from "../base/clock.js";
import type { Log } from "../base/logger.js";
import { atEndOfTurn } from "../base/soon.js";
import type { ConsumerChannel } from "./consumer-channel.js";
import { eventIdOf } from "./history.js";
import type { Permits } from "./permits.js";
import { nameMessage } from "./settle/settler.js";

/** A consumer that is being drained. With getters, inspecting a user's `Consumer` could show the broker's password. */
export interface Draining {
  readonly queue: string;
  /** The channels that have not closed yet. */
  retiring(): readonly ConsumerChannel[];
  /** The attempts under way, whether or not a channel waits for them. */
  running(): Iterable<Permits>;
}

/** One call that waits for handlers to end. */
export interface Drain {
  readonly call: "close()" | "stop()" | "drain()";
  /** Resolves when every handler has ended, or the deadline has passed, and all is closed. */
  readonly done: Promise<void>;
  readonly logger: Log;
  consumers(): readonly Draining[];
  /** Whether all that was published before this moment has settled. Default: that is not waited for. */
  hasSent?(before: number): boolean;
}

type Run = { readonly queue: string; readonly permits: Permits };

const lookEveryMs = 20;
const reportAfterMs = 1500;
const mostNamed = 5;

/** The attempts that wait for a drain. No such wait waits for another, or two handlers could hold each other up. */
const waiting = new WeakSet<Permits>();
const reported = new WeakSet<Permits>();
/** A handler may wait for several drains at once, and be a part of only one. */
const underWay = new Set<Drain>();

/**
 * Waits for a drain. A handler that awaits this would wait for itself, so for that one it resolves when nothing else is
 * left. The drain goes on, and so the handler's message is still settled by how the handler ends.
 */
export async function awaitDrain(drain: Drain): Promise<void> {
  const { done } = drain;
  const reportAt = performance.now() + reportAfterMs;
  const over = new AbortController();
  void done.then(() => {
    underWay.delete(drain);
    over.abort();
  });
  let caller: Permits | undefined;
  let aloneSince: number | undefined;
  underWay.add(drain);
  // The caller has yet to await this.
  if (runsOf(drain).length > 0) await new Promise<void>(atEndOfTurn);
  try {
    for (let runs = runsOf(drain); runs.length > 0 && !over.signal.aborted; runs = runsOf(drain)) {
      caller ??= findAwaiting([...underWay].flatMap(runsOf), ({ permits }) => permits.unacked.ends)?.permits;
      if (caller) waiting.add(caller);
      const channels = drain.consumers().flatMap((consumer) => consumer.retiring());
      if (caller && channels.every((channel) => holdsOnlyWaiting(channel, runs))) {
        aloneSince ??= performance.now();
        if (drain.hasSent?.(aloneSince) ?? true) return await Promise.race([done, confirmAcks(channels)]);
      }
      if (performance.now() >= reportAt) report(drain, runs);
      await sleep(lookEveryMs, over.signal);
    }
    await done;
  } finally {
    if (caller) waiting.delete(caller);
  }
}

/** The attempts that the drain waits for. */
function runsOf(drain: Drain): Run[] {
  return drain.consumers().flatMap((consumer) => {
    const retiring = consumer.retiring();
    const isAwaited = ({ isInsideGate, unacked }: Permits): boolean =>
      isInsideGate && retiring.some((channel) => channel === unacked.channel);
    return [...consumer.running()].filter(isAwaited).map((permits) => ({ queue: consumer.queue, permits }));
  });
}

/** An empty channel is still closing. */
function holdsOnlyWaiting(channel: ConsumerChannel, runs: readonly Run[]): boolean {
  const { length } = runs.filter(({ permits }) => permits.unacked.channel === channel && waiting.has(permits));
  return length > 0 && length === channel.gate.inside;
}

/** The caller may end the process next, and what the other handlers have done must not come again. */
async function confirmAcks(channels: readonly ConsumerChannel[]): Promise<void> {
  await Promise.allSettled(channels.map((channel) => channel.confirmAcks()));
}

/** One of them may await the drain in a way that leaves no trace. */
function report({ call, logger }: Drain, runs: readonly Run[]): void {
  const late = runs.filter(({ permits }) => !waiting.has(permits) && !reported.has(permits));
  if (late.length === 0) return;
  for (const { permits } of late) reported.add(permits);
  const names = late
    .slice(0, mostNamed)
    .map(({ queue, permits: { unacked } }) =>
      nameMessage(queue, unacked.origin.routingKey, eventIdOf(unacked.delivery)),
    );
  if (late.length > mostNamed) names.push(`${late.length - mostNamed} more`);
  const which = `${call} is waiting for the ${late.length === 1 ? "handler" : "handlers"} of ${names.join(", ")}`;
  const advice = `If a handler waits for ${call} in turn, that lasts until timeoutMs: call it there without waiting.`;
  logger.warn(`hopline: ${which}. ${advice}`, { topic: `about what ${call} is waiting for` });
}
