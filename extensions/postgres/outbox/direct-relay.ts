import { type ExtensionHost, logFailure, type StoredMessage } from "hopline/extension";
import type { Backlog } from "./backlog.js";
import type { Upkeep } from "./upkeep.js";

/** Stands in for the relay where the database is a `TestDatabase`. It has no timer, so a test need not wait for one. */
export class DirectRelay implements Upkeep {
  readonly #host: ExtensionHost;
  readonly #relays: boolean;
  readonly #waiting: StoredMessage[] = [];
  #isRunning = false;
  #setAside = 0;

  constructor(host: ExtensionHost, relays: boolean) {
    this.#host = host;
    this.#relays = relays;
  }

  get backlog(): Backlog {
    return { waiting: this.#waiting.length, oldestAgeMs: 0, setAside: this.#setAside };
  }

  async check(): Promise<void> {}

  async run(): Promise<void> {
    this.#isRunning = this.#relays;
    await Promise.all(this.#waiting.splice(0).map(this.send));
  }

  async drain(): Promise<void> {
    this.#isRunning = false;
  }

  expectRow(): void {}

  readonly send = async (message: StoredMessage): Promise<void> => {
    try {
      if (this.#isRunning) await this.#host.send(message);
      else this.#waiting.push(message);
    } catch (thrown) {
      this.#setAside++;
      logFailure(this.#host.logger, "the outbox has set aside a message", thrown);
    }
  };
}
