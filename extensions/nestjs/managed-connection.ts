import { setTimeout as sleep } from "node:timers/promises";
import type { Connection, Health, HoplineError } from "hopline";
import { quote } from "hopline/extension";
import { logger, type Settings } from "./options.js";
import type { NamedConnection } from "./roots.js";
import { RunningMethods } from "./running-methods.js";

type Phase = { readonly kind: "made" | "consuming" | "stopping" } | { readonly kind: "held"; release(): Promise<void> };

/** Without `waitForBroker`, the least time from one start to the next. */
const restartMs = 5000;

/** Takes one connection through an application's life. */
export class ManagedConnection implements NamedConnection {
  readonly name: string;
  readonly connection: Connection;
  readonly settings: Settings;
  readonly running = new RunningMethods();
  readonly #closing = new AbortController();
  #phase: Phase = { kind: "made" };
  #startFailure: HoplineError | undefined;

  constructor({ name, connection, settings }: NamedConnection) {
    this.name = name;
    this.connection = connection;
    this.settings = settings;
  }

  /** From here on it publishes, and its queues fill. No handler runs yet. */
  async start(): Promise<void> {
    this.#phase = { kind: "held", release: this.connection.hold() };
    if (this.settings.waitForBroker) await this.connection.start();
    else void this.#keepStarting();
  }

  async consume(): Promise<void> {
    if (this.#phase.kind !== "held") return;
    const attached = this.#phase.release();
    this.#phase = { kind: "consuming" };
    // A consumer that cannot attach says so itself, in the log and in health().
    if (this.settings.waitForBroker) await attached;
    else attached.catch(() => {});
  }

  /** Resolves when no handler runs any more, or their time is up. Publishers work on. */
  async drain(): Promise<void> {
    if (this.#closing.signal.aborted) return;
    const { shutdownTimeoutMs: timeoutMs } = this.settings;
    const over = new AbortController();
    const late = sleep(timeoutMs, undefined, { signal: over.signal }).catch(() => {});
    this.#phase = { kind: "stopping" };
    await this.connection.drain({ timeoutMs });
    await Promise.race([this.running.abandonedEnded(), late]);
    over.abort();
  }

  async close(): Promise<void> {
    this.#phase = { kind: "stopping" };
    this.#closing.abort();
    await this.connection.close({ timeoutMs: this.settings.shutdownTimeoutMs });
  }

  /** The connection's, except that it is not ready before its consumers have started, nor once they stop. */
  health(): Health {
    const health = this.connection.health();
    const error = health.error ?? this.#startFailure;
    return { ...health, ready: health.ready && this.#phase.kind === "consuming", ...(error && { error }) };
  }

  async #keepStarting(): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted) {
      const nextStart = sleep(restartMs, undefined, { signal }).catch(() => {});
      try {
        await this.connection.start();
        this.#startFailure = undefined;
        return;
      } catch (thrown) {
        const error = thrown as HoplineError;
        if (error.code === "CLOSED") return;
        this.#startFailure = error;
        logger.error(`hopline: connection ${quote(this.name)} has not started, and keeps trying. ${error.message}`);
        await nextStart;
      }
    }
  }
}
