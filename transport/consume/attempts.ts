import { inCleanContext } from "../base/clean-context.js";
import type { Eventually } from "../base/eventually.js";
import type { AttemptOutcome, HandlerRunner } from "./handler-runner.js";
import type { KeyFinder } from "./key-finder.js";
import type { Permits } from "./permits.js";
import type { Reader, Reading, Routed } from "./reader.js";
import type { Responder } from "./responder.js";
import type { FailedAttempt, Settler } from "./settle/settler.js";
import { SuspectTurns } from "./suspect-turns.js";
import type { UnackedDelivery } from "./unacked-delivery.js";

export interface AttemptNeeds {
  readonly reader: Pick<Reader, "read">;
  readonly runner: Pick<HandlerRunner, "attempt">;
  /** Its runner only forwards, so the limits of the handlers do not apply. */
  readonly isIntake?: boolean;
  readonly settler: Settler;
  readonly responder: Responder | undefined;
}

/** A delivery that has its `orderBy` key, if it needs one. */
export interface NextAttempt {
  readonly permits: Permits;
  readonly routed: Routed;
  /** What decides about a failure. */
  readonly rules: FailedAttempt["route"];
  readonly finder: KeyFinder | undefined;
}

/** What is left to do after an attempt has been settled. */
export interface Remainder extends Pick<AttemptOutcome, "overrun" | "isWithdrawn"> {
  /** The wait before another attempt, if that is made in place. */
  readonly retryInMs?: number;
}

/**
 * The steps of one attempt: its slot and the gate, reading, the handler, and settling. Each calls the next, at once where
 * there is nothing to wait for. A message is decoded only once it has its permits, so what waits costs only its bytes.
 */
export class Attempts {
  readonly #needs: AttemptNeeds;
  readonly #suspects = new SuspectTurns();

  constructor(needs: AttemptNeeds) {
    this.#needs = needs;
  }

  /** Call `release` once it has ended, in whatever way. */
  make(next: NextAttempt): Eventually<Remainder> {
    const { permits, routed } = next;
    const { unacked } = permits;
    // A stuck handler may hold every slot, and must not keep a message from being parked before the broker deletes it.
    const slots = unacked.history.mode === "park" || this.#needs.isIntake ? undefined : routed.route?.slots;
    const slot = slots && permits.takeSlot(slots);
    return slot || permits.enterGate() || takesTurns(unacked) ? this.#waitAndRead(next, slot) : this.#read(next);
  }

  release(permits: Permits): void {
    if (takesTurns(permits.unacked)) this.#suspects.leave(permits.unacked);
    permits.releaseSlot();
    permits.leaveGate();
  }

  async #waitAndRead(next: NextAttempt, slot: Promise<void> | undefined): Promise<Remainder> {
    const { permits, finder } = next;
    if (slot) {
      finder?.letOthersPass();
      await (finder?.whileWaiting(slot) ?? slot);
    }
    // The gate comes last and is awaited only if shut, so that no handler starts after a pause or a stop.
    const admitted = permits.enterGate();
    if (admitted) await (finder?.whileWaiting(admitted) ?? admitted);
    if (takesTurns(permits.unacked)) await this.#suspects.enter(permits.unacked);
    return await this.#read(next);
  }

  #read(next: NextAttempt): Eventually<Remainder> {
    const { unacked } = next.permits;
    if (!unacked.isHeld) return {};
    const { arrivals, gate } = unacked.channel;
    const read = arrivals.keep(next.finder?.takeReading() ?? this.#needs.reader.read(unacked, next.routed));
    return read instanceof Promise || !gate.isOpen ? this.#waitAndRun(next, read) : this.#run(next, read);
  }

  async #waitAndRun(next: NextAttempt, read: Eventually<Reading>): Promise<Remainder> {
    const reading = read instanceof Promise ? await read : read;
    const reopened = next.permits.unacked.channel.gate.stepBackIfClosed();
    if (reopened) await reopened;
    return await this.#run(next, reading);
  }

  #run(next: NextAttempt, reading: Reading): Eventually<Remainder> {
    const { runner, responder } = this.#needs;
    const { permits } = next;
    const mayRun = permits.unacked.isHeld && !responder?.hasExpired(permits.unacked);
    const outcome = mayRun ? inCleanContext(() => runner.attempt(permits, reading)) : {};
    if (outcome instanceof Promise) return outcome.then((ended) => this.#settle(next, reading, ended));
    return this.#settle(next, reading, outcome);
  }

  #settle(next: NextAttempt, reading: Reading, outcome: AttemptOutcome): Eventually<Remainder> {
    if (outcome.isWithdrawn) return outcome;
    const { permits } = next;
    const { error, overrun } = outcome;
    if (overrun && permits.hasKey) noteOverrun(permits.unacked, overrun);
    // Settling a failure holds the payload until the broker has confirmed the copy.
    if (!error || !reading.isLarge || overrun) permits.releaseSlot(overrun);
    if (error) return this.#settleFailure(next, reading, outcome, error);
    permits.unacked.ack();
    return outcome;
  }

  async #settleFailure(
    { permits: { unacked }, rules }: NextAttempt,
    reading: Reading,
    { overrun, operation }: AttemptOutcome,
    error: Error,
  ): Promise<Remainder> {
    const { settler, responder } = this.#needs;
    const answer = unacked.call && responder && (() => responder.refuse(unacked, reading, error));
    const settle = (): Promise<number | undefined> =>
      settler.settle(unacked, { event: reading.event, error, route: rules, answer });
    // Within the attempt's span, so that the log and the listeners are in the message's trace.
    return { overrun, retryInMs: await (operation ? operation.within(settle) : settle()) };
  }
}

function takesTurns({ history, partition }: UnackedDelivery): boolean {
  return history.mode === "alone" && partition !== undefined;
}

function noteOverrun({ channel: { overruns } }: UnackedDelivery, overrun: Promise<void>): void {
  void overruns.enter();
  void overrun.then(() => overruns.leave());
}
