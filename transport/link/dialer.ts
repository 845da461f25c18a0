import { backoffMs } from "../base/backoff.js";
import { sleep } from "../base/clock.js";
import type { HoplineError } from "../base/errors.js";
import type { BrokerAddress } from "../driver/broker-url.js";
import type { BrokerSettings } from "./broker-settings.js";
import { ChannelBudget } from "./channel-budget.js";
import type { Reconnect } from "./events.js";
import { openSession, type Session, type SessionOptions } from "./session.js";

/** One series of attempts to connect. */
export interface DialSeries extends Pick<SessionOptions, "onLost" | "onBlocked"> {
  readonly signal: AbortSignal;
  /** The loss that it follows. Without one, the first attempt does not wait. */
  readonly loss?: HoplineError;
  /** How many attempts count as failed already. */
  readonly failures?: number;
  onWait?(next: Reconnect): void;
  /** What it throws ends the series. */
  onFailure(error: HoplineError): void;
  onUsedUp?(last: HoplineError, attempts: number): void;
}

/** Dials the broker's URLs in turn, with backoff, until one answers. */
export class Dialer {
  readonly #settings: BrokerSettings;
  readonly #role: string;
  readonly #budget: ChannelBudget;
  #dials = 0;
  #wasAdmitted = false;

  /** @param role What the connection is for; part of its name on the broker. */
  constructor(settings: BrokerSettings, role: string, budget: ChannelBudget = new ChannelBudget()) {
    this.#settings = settings;
    this.#role = role;
    this.#budget = budget;
  }

  /** Rejects with the latest failure, once the attempts are used up or the signal aborts. */
  async connect(series: DialSeries): Promise<Session> {
    const { reconnect, redial, addresses } = this.#settings;
    const { signal, loss, failures = 0 } = series;
    // Every URL gets a first try, even when reconnecting is off.
    const maxAttempts = loss ? reconnect.maxAttempts : Math.max(reconnect.maxAttempts, addresses.length);
    let error = loss;
    for (let attempt = failures + 1, waits = failures; ; attempt++) {
      if (error) {
        if (!signal.aborted && attempt > maxAttempts) series.onUsedUp?.(error, attempt - 1);
        if (signal.aborted || attempt > maxAttempts) throw error;
        const afterMs = backoffMs(redial, Math.floor(waits++ / addresses.length));
        series.onWait?.({ attempt, afterMs, error });
        await sleep(afterMs, signal);
        if (signal.aborted) throw error;
      }
      try {
        return await this.#dialNext(series);
      } catch (thrown) {
        error = thrown as HoplineError;
        if (!signal.aborted) series.onFailure(error);
      }
    }
  }

  async #dialNext({ signal, onLost, onBlocked }: DialSeries): Promise<Session> {
    const { addresses } = this.#settings;
    const address = addresses[this.#dials++ % addresses.length] as BrokerAddress;
    const options = { address, role: this.#role, wasAdmitted: this.#wasAdmitted, signal, onLost, onBlocked };
    const session = await openSession(this.#settings, { ...options, budget: this.#budget });
    this.#wasAdmitted = true;
    return session;
  }
}
