import { type Consumer, HoplineError, type InboundMessage, type Middleware, PermanentError } from "hopline";
import { check, mustBeCalled, printable, quote, safeCallback, toError, truncate } from "hopline/extension";
import { SlidingWindow } from "./sliding-window.js";

const optionNames = ["failures", "windowMs", "cooldownMs", "counts", "onChange"] as const;

/** `closed` lets all through, `open` none, and `half-open` one at a time. */
export type CircuitState = "closed" | "open" | "half-open";

/** What `onChange` is told. */
export interface CircuitChange {
  readonly queue: string;
  readonly state: CircuitState;
  /** With `open`: the failure that opened it. */
  readonly error?: Error;
}

/** The options of {@link circuitBreaker}. */
export interface CircuitBreakerOptions {
  /** So many failures within `windowMs` open the circuit. Default: 5. */
  failures?: number;
  /** How long a failure counts towards `failures`. Default: 60,000. */
  windowMs?: number;
  /**
   * How long the consumer pauses before each probe, up to 240,000. The last prefetched message may wait for `prefetch`
   * times this, so keep that under the consumer timeout. Default: 10,000.
   */
  cooldownMs?: number;
  /**
   * Whether an error speaks of an outage. A probe that fails with another leads to the next probe. Default: every error
   * but a `PermanentError`.
   */
  counts?(error: Error): boolean;
  /** Called whenever a queue's circuit changes its state. Default: none. */
  onChange?(change: CircuitChange): void;
}

type Rules = Required<Omit<CircuitBreakerOptions, "onChange">> & Pick<CircuitBreakerOptions, "onChange">;
type State =
  | { readonly kind: "closed"; readonly failures: SlidingWindow }
  | { readonly kind: "open" }
  | { readonly kind: "half-open"; isProbing: boolean };

/** A pause of five minutes gives messages back, and each time counts towards the broker's delivery limit. */
const longestCooldownMs = 4 * 60_000;

/**
 * Pauses a consumer whose handlers keep failing, and after a cooldown lets one message through as a probe. Success
 * closes the circuit, and a failure opens it again. Only the probe uses an attempt: the others wait unacknowledged.
 *
 * Each queue has a circuit of its own, which pauses all its handlers. The consumer keeps its subscription, so a standby
 * replica does not take over. The breaker never undoes your own `pause()`.
 *
 * List it first, with a `timeout` after it, or a probe that hangs holds up the queue.
 */
export function circuitBreaker(options: CircuitBreakerOptions = {}): Middleware {
  const given = check.options("circuitBreaker's options", options, optionNames);
  const rules: Rules = {
    failures: check.integer("failures", given.failures ?? 5, 1),
    windowMs: check.duration("windowMs", given.windowMs ?? 60_000, 1),
    cooldownMs: check.duration("cooldownMs", given.cooldownMs ?? 10_000, 1, longestCooldownMs),
    counts: check.function("counts", given.counts ?? ((error) => !(error instanceof PermanentError))),
    onChange: check.optional(check.function, "onChange", given.onChange),
  };
  const circuits = new WeakMap<Consumer, Circuit>();
  return {
    consume(message, next): Promise<unknown> {
      const circuit = circuits.get(message.consumer) ?? new Circuit(rules);
      circuits.set(message.consumer, circuit);
      return circuit.pass(message, next);
    },
  };
}
mustBeCalled(circuitBreaker);

class Circuit {
  readonly #rules: Rules;
  /** Those who wait, oldest first. Only the first is ever woken, so nobody overtakes. */
  readonly #line = new Set<{ wake?: () => void }>();
  #state: State;

  constructor(rules: Rules) {
    this.#rules = rules;
    this.#state = this.#closed();
  }

  async pass(message: InboundMessage, next: (message: InboundMessage) => Promise<unknown>): Promise<unknown> {
    if (this.#line.size > 0 || !this.#admits()) {
      const place: { wake?: () => void } = {};
      this.#line.add(place);
      try {
        do {
          const woken = new Promise<void>((resolve) => {
            place.wake = resolve;
          });
          await message.wait(woken);
        } while (!this.#admits());
      } finally {
        this.#line.delete(place);
        this.#wake();
      }
    }
    // An outcome counts only in the state that let its message through.
    const state = this.#state;
    if (state.kind === "half-open") state.isProbing = true;
    try {
      const result = await next(message);
      if (state.kind === "half-open") this.#enter(this.#closed(), message);
      return result;
    } catch (thrown) {
      const error = toError(thrown);
      if (state === this.#state && this.#trips(error, message)) this.#open(message, error);
      throw thrown;
    } finally {
      // The probe has shown nothing, so another follows.
      if (state.kind === "half-open" && state === this.#state) {
        state.isProbing = false;
        this.#wake();
      }
    }
  }

  #admits(): boolean {
    return this.#state.kind === "closed" || (this.#state.kind === "half-open" && !this.#state.isProbing);
  }

  #trips(error: Error, { signal }: InboundMessage): boolean {
    const isBrokersDoing = ["DELIVERY_LOST", "CLOSED"].includes(signal.reason?.code);
    // As when it has to wait for another message's retry, and leaves its batch.
    const wasCalledOff = error instanceof HoplineError && error.code === "DELIVERY_LOST";
    if (isBrokersDoing || wasCalledOff || !this.#rules.counts(error)) return false;
    if (this.#state.kind !== "closed") return true;
    this.#state.failures.add();
    return this.#state.failures.count() >= this.#rules.failures;
  }

  #open(message: InboundMessage, error: Error): void {
    const { consumer, logger } = message;
    const { cooldownMs } = this.#rules;
    const release = consumer.hold();
    const why = printable(truncate(error.message, 1000));
    logger.warn(`hopline: the circuit of queue ${quote(consumer.queue)} is open for ${cooldownMs} ms: ${why}`);
    this.#enter({ kind: "open" }, message, error);
    setTimeout(() => {
      this.#enter({ kind: "half-open", isProbing: false }, message);
      release();
    }, cooldownMs).unref();
  }

  #closed(): State {
    return { kind: "closed", failures: new SlidingWindow(this.#rules.windowMs) };
  }

  #enter(state: State, { consumer, logger }: InboundMessage, error?: Error): void {
    const { queue, status } = consumer;
    const { onChange } = this.#rules;
    this.#state = state;
    this.#wake();
    if (status === "stopped") return;
    if (state.kind === "closed") logger.info(`hopline: the circuit of queue ${quote(queue)} is closed again.`);
    if (onChange) safeCallback("onChange", onChange, logger)({ queue, state: state.kind, ...(error && { error }) });
  }

  #wake(): void {
    const [first] = this.#line;
    if (this.#admits()) first?.wake?.();
  }
}
