import { printable } from "../../spec/text.js";
import { onAbort } from "../base/cancellation.js";
import { Deadline, goodbyeMs } from "../base/deadline.js";
import { deferred } from "../base/deferred.js";
import { HoplineError } from "../base/errors.js";
import type { BrokerSettings } from "../link/broker-settings.js";
import { Dialer } from "../link/dialer.js";
import { endIfRefused } from "../link/own-session.js";
import type { Session } from "../link/session.js";

/** How a run is told to end early. */
export interface Interruption {
  readonly signal: AbortSignal;
  /** How long the broker may still be silent once the signal has aborted. */
  graceMs(): number;
}

/** What a wait rejects with when the signal has ended it. */
export class Interrupted extends Error {}

/** The error for a broker that has been silent for so long. */
export type ExplainSilence = (patienceMs: number) => HoplineError;

/**
 * A connection on which no wait is endless. Once one wait is given up, they all are, and the socket is destroyed: what
 * was abandoned must not go on when the broker wakes.
 */
export class OperatorSession {
  readonly #settings: BrokerSettings;
  readonly #interruption: Interruption;
  readonly #dialling = new AbortController();
  readonly #givenUp = deferred<never>();
  readonly #deadlines = new Set<Deadline>();
  #session: Promise<Session> | undefined;
  #alarm: string | undefined;
  #heardAt = 0;

  constructor(settings: BrokerSettings, interruption: Interruption) {
    this.#settings = settings;
    this.#interruption = interruption;
  }

  /** Connects the first time that it is called. */
  open(): Promise<Session> {
    this.#session ??= new Dialer(this.#settings, "operator").connect({
      signal: this.#dialling.signal,
      onLost(): void {},
      onBlocked: (reason) => {
        this.#alarm = reason;
        this.#reconsider();
      },
      onFailure: endIfRefused,
    });
    const silent: ExplainSilence = (ms) =>
      new HoplineError("UNAVAILABLE", `Cannot connect: no answer in ${ms} ms. Check that the broker is up.`);
    return this.wait(this.#session, silent, this.#settings.startTimeoutMs);
  }

  /** Tells the waits under way that the broker is still at work. */
  heard(): void {
    this.#heardAt = performance.now();
  }

  /** Waits for the work for as long as the broker shows signs of life. */
  async wait<T>(work: Promise<T>, silent: ExplainSilence, patienceMs = this.#settings.stallTimeoutMs): Promise<T> {
    const outcome = Promise.race([this.#givenUp.promise, work]);
    if (await this.#finishes(outcome, patienceMs)) {
      this.heard();
      return outcome;
    }
    if (this.#interruption.signal.aborted) this.#givenUp.reject(new Interrupted());
    else this.#givenUp.reject(this.#alarm === undefined ? silent(patienceMs) : blocked(this.#alarm));
    await this.#end(0);
    return this.#givenUp.promise;
  }

  /** Never rejects. */
  close(): Promise<void> {
    return this.#end(goodbyeMs);
  }

  async #end(withinMs: number): Promise<void> {
    this.#dialling.abort();
    const session = await this.#session?.catch(() => undefined);
    if (!session || session.ended.aborted) return;
    await this.#finishes(session.connection.close(), withinMs);
    await session.close(new Deadline(0));
  }

  /** Whether the work finishes before the broker has been silent for too long. */
  async #finishes(work: Promise<unknown>, patienceMs: number): Promise<boolean> {
    const beganAt = performance.now();
    const unlisten = onAbort(this.#interruption.signal, () => this.#reconsider());
    try {
      // The last round has no time, and lets a process that was busy read what has arrived.
      for (let leftMs = 1; leftMs > 0; ) {
        leftMs = Math.max(beganAt, this.#heardAt) + this.#allowedMs(patienceMs) - performance.now();
        const deadline = new Deadline(leftMs);
        this.#deadlines.add(deadline);
        if (await deadline.meets(work).finally(() => this.#deadlines.delete(deadline))) return true;
      }
      return false;
    } finally {
      unlisten();
    }
  }

  #allowedMs(patienceMs: number): number {
    if (!this.#interruption.signal.aborted) return patienceMs;
    // A broker with an alarm does not read this connection, so there is nothing to wait for.
    return this.#alarm === undefined ? Math.min(patienceMs, this.#interruption.graceMs()) : 0;
  }

  #reconsider(): void {
    for (const deadline of this.#deadlines) deadline.shorten(0);
  }
}

function blocked(reason: string): HoplineError {
  const what = `The broker has an alarm (${printable(reason)}), and takes no messages.`;
  return new HoplineError("UNAVAILABLE", `${what} Nothing is lost: run this again once the alarm has cleared.`);
}
