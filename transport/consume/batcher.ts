import type { ConsumableEvent } from "../../spec/index.js";
import { onAbort } from "../base/cancellation.js";
import { inCleanContext } from "../base/clean-context.js";
import { HoplineError } from "../base/errors.js";
import { atEndOfTurn, soon } from "../base/soon.js";
import type { TracedMessage } from "../telemetry/attributes.js";
import type { Telemetry } from "../telemetry/telemetry.js";
import { type BatchOutcome, callBatch } from "./batch-call.js";
import { runSplitting } from "./batch-split.js";
import type { Batching } from "./in-batches.js";
import type { Permits } from "./permits.js";
import type { DeliveryChannel } from "./unacked-delivery.js";

/** One attempt that has come through its middleware. */
export interface BatchedAttempt {
  readonly event: ConsumableEvent<unknown>;
  readonly permits: Permits;
  readonly signal: AbortSignal;
  /** Nothing unless telemetry is on. */
  readonly traced: TracedMessage | undefined;
  /** It leaves before its batch has come, and so has used no attempt. */
  onWithdrawn(): void;
}

interface Member {
  readonly attempt: BatchedAttempt;
  end(error?: unknown): void;
  /** While it waits: what lets it back into its channel's gate. */
  pass?: object;
  /** It goes with the next batch, even once that gate has closed. */
  isFlushed?: boolean;
}

/**
 * Gathers the attempts of one handler into batches. Those that wait for their batch are outside their channel's gate,
 * so they count as no running handler. They are still inside their middleware, which may hold a lock for them. So none
 * waits here for a message that has to pass that middleware again.
 */
export class Batcher {
  readonly size: number;
  readonly #batching: Batching;
  readonly #concurrency: number;
  readonly #telemetry: Telemetry;
  /** The channels whose end is being listened for. */
  readonly #watched = new WeakSet<DeliveryChannel>();
  readonly #waiting = new Map<Permits, Member>();
  #running = 0;
  #cancelWait: (() => void) | undefined;
  #hasWaited = false;
  #isReviewDue = false;

  /** @param concurrency How many batches may run at once. */
  constructor(batching: Batching, concurrency: number | undefined, telemetry: Telemetry) {
    this.size = batching.size;
    this.#batching = batching;
    this.#concurrency = concurrency ?? Number.POSITIVE_INFINITY;
    this.#telemetry = telemetry;
  }

  /** Settles as the message's own part in a batch does. */
  join(attempt: BatchedAttempt): Promise<void> {
    return new Promise((resolve, reject) => {
      const member: Member = { attempt, end: (error) => (error ? reject(error) : resolve()) };
      // One that may kill the process takes no other message with it.
      if (attempt.permits.unacked.history.mode === "alone") this.#run([member]);
      else if (this.#wait(member)) attempt.permits.letKeyFollow();
    });
  }

  /** Call it whenever a batch may have become due. */
  review(): void {
    if (this.#isReviewDue || this.#waiting.size === 0) return;
    this.#isReviewDue = true;
    const startDue = (): void => {
      this.#isReviewDue = false;
      this.#start(this.#hasWaited || this.#isStarved() ? 1 : this.size);
    };
    // From a promise, or it would come before the deliveries of this turn have joined.
    soon(() => atEndOfTurn(startDue));
  }

  /** Runs what it has gathered from this channel, however little, unless that is paused. Its gate then waits for that. */
  flush(channel: DeliveryChannel): void {
    for (const [permits, member] of this.#waiting) {
      if (permits.unacked.channel === channel && mayStart(member)) member.isFlushed ||= permits.stepIn(member.pass);
    }
    this.review();
  }

  /** Middleware may end an attempt that still waits. It runs later only if that middleware has merely gone ahead. */
  onAttemptEnded(permits: Permits, hasFailed: boolean): void {
    const member = this.#waiting.get(permits);
    if (member && (hasFailed || member.attempt.signal.aborted)) this.#withdraw(member);
  }

  /** Ends the wait of those that have lost their key's turn. */
  withdrawRecalled(): void {
    for (const member of this.#waiting.values()) if (isRecalled(member)) this.#withdraw(member);
  }

  /** Tells whether it may. */
  #wait(member: Member): boolean {
    const { permits, signal } = member.attempt;
    const { channel, ended } = permits.unacked;
    if (signal.aborted || isRecalled(member)) {
      this.#withdraw(member);
      return false;
    }
    Object.assign(member, { pass: permits.stepAside(), isFlushed: false });
    this.#waiting.set(permits, member);
    if (!this.#watched.has(channel)) onAbort(ended, () => this.#drop(channel));
    this.#watched.add(channel);
    this.#setTimer();
    this.review();
    return true;
  }

  #withdraw({ attempt, end }: Member): void {
    const { permits, signal } = attempt;
    this.#waiting.delete(permits);
    if (this.#waiting.size === 0) this.#restartTimer();
    attempt.onWithdrawn();
    end(
      signal.reason ??
        new HoplineError("DELIVERY_LOST", "This attempt was called off before its batch. It comes again."),
    );
  }

  #drop(channel: DeliveryChannel): void {
    for (const [{ unacked }, member] of this.#waiting) if (unacked.channel === channel) this.#withdraw(member);
  }

  #restartTimer(): void {
    this.#cancelWait?.();
    this.#cancelWait = undefined;
    this.#hasWaited = false;
    this.#setTimer();
  }

  #setTimer(): void {
    if (this.#cancelWait) return;
    const [first] = this.#waiting.keys();
    this.#cancelWait = first?.unacked.channel.session.connection.clock.after(this.#batching.waitMs, () => {
      this.#hasWaited = true;
      this.review();
    });
  }

  /** Whether no more can arrive until some of these have been handled, or none is waited for. */
  #isStarved(): boolean {
    const channels = new Set<DeliveryChannel>();
    for (const [{ unacked }, { isFlushed }] of this.#waiting) {
      if (isFlushed) return true;
      channels.add(unacked.channel);
    }
    return [...channels].every(({ expectsMore }) => !expectsMore);
  }

  #start(fewest: number): void {
    while (this.#running < this.#concurrency && this.#waiting.size >= fewest) {
      const batch = this.#next();
      if (batch.length < fewest) return;
      for (const { attempt, pass } of batch) {
        this.#waiting.delete(attempt.permits);
        attempt.permits.stepIn(pass);
      }
      this.#restartTimer();
      this.#run(batch);
    }
  }

  /** A message may go only if every unfinished one before it with its key goes too. */
  #next(): Member[] {
    const batch: Member[] = [];
    const turns = new Set<unknown>();
    for (const [{ turn }, member] of this.#waiting) {
      if (!mayStart(member) || (turn?.previous && !turns.has(turn.previous))) continue;
      if (turn) turns.add(turn);
      if (batch.push(member) === this.size) break;
    }
    return batch;
  }

  #run(batch: readonly Member[]): void {
    this.#running++;
    const running = runSplitting(batch, {
      call: (part) => inCleanContext(() => this.#call(part.map(({ attempt }) => attempt))),
      keyOf: ({ attempt }) => attempt.permits.turn?.queue,
      mayGoOn: mayStart,
      end: (member, error) => member.end(error),
      // One whose time ran out in the batch has had its attempt.
      putBack: (member) =>
        member.attempt.signal.aborted ? member.end(member.attempt.signal.reason) : this.#wait(member),
    });
    void running.then(() => {
      this.#running--;
      this.review();
    });
  }

  async #call(part: readonly BatchedAttempt[]): Promise<BatchOutcome> {
    const span = this.#telemetry.batch(part.flatMap(({ traced }) => traced ?? []));
    const events = part.map(({ event }) => event);
    const signals = part.map(({ signal }) => signal);
    const call = (): Promise<BatchOutcome> => callBatch(this.#batching.handler, events, signals);
    const outcome = await (span ? span.within(call) : call());
    span?.end(outcome.error ?? [...outcome.failures.values()][0]);
    return outcome;
  }
}

/** The broker no longer has an acknowledged message, so that one runs in any case. */
function mayStart({ attempt: { permits, signal }, isFlushed }: Member): boolean {
  const { channel, isAcknowledged } = permits.unacked;
  return !signal.aborted && (channel.gate.isOpen || isAcknowledged || isFlushed === true);
}

function isRecalled({ attempt: { permits } }: Member): boolean {
  return permits.turn?.isAdmitted === false && !permits.unacked.isAcknowledged;
}
