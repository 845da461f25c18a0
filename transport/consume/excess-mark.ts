import { heldBackMarkName } from "../../spec/retry-names.js";
import type { Declarer } from "../link/declarer.js";

/**
 * An exchange that exists while a queue's consumer may hold more than its prefetch. It tells the next consumer to gather
 * what was given back. Without it, every takeover would have to find out by renewing its subscription, and on
 * RabbitMQ 4.3.6 a connection that is lost in that moment leaves the queue with a consumer that is gone.
 */
export class ExcessMark {
  readonly #declarer: Pick<Declarer, "ensure" | "hasExchange" | "deleteExchange">;
  readonly #name: string;
  #state: "unset" | "set" | "refused" = "unset";
  /** Each change waits for the one before. */
  #last: Promise<unknown> = Promise.resolve();

  constructor(declarer: Declarer, queue: string) {
    this.#declarer = declarer;
    this.#name = heldBackMarkName(queue);
  }

  get isSet(): boolean {
    return this.#state === "set";
  }

  get isRefused(): boolean {
    return this.#state === "refused";
  }

  /** Tells whether an earlier consumer has left it. A user who may not ask could not have made it. */
  async find(): Promise<boolean> {
    if (await this.#declarer.hasExchange(this.#name).catch(() => false)) this.#state = "set";
    return this.isSet;
  }

  /** Tells whether it is there. */
  async set(): Promise<boolean> {
    if (this.#state !== "unset") return this.isSet;
    await this.#last;
    const declaring = this.#declarer.ensure([{ kind: "exchange", name: this.#name, type: "fanout" }]);
    this.#state = await declaring.then(
      () => "set",
      () => "refused",
    );
    return this.isSet;
  }

  /** @param acksStored Until it resolves, what has been handled could still come back. */
  clear(acksStored: () => Promise<void>): void {
    this.#state = "unset";
    this.#last = acksStored()
      .then(() => this.#declarer.deleteExchange(this.#name))
      // A mark that stays costs the next consumer one needless look.
      .catch(() => {});
  }
}
