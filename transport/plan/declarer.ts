import type { BrokerConnection, Channel, Declaration, QueueCounts } from "../driver/driver.js";
import { checkDeliveryLimit, explainDeclareFailure } from "./refusals.js";

/** Things that are declared together, in order. A part is known by its identity, so keep and reuse it. */
export type Part = readonly Declaration[];

/** What has to exist before a message is sent. */
export interface Needs {
  readonly parts: readonly Part[];
  /** A declaration from before this moment, on the clock of `performance.now()`, is made again. */
  readonly since: number;
}

/** Declares parts of the plan on one connection, one part at a time, and remembers which it has. */
export class Declarer {
  /** How many declarations the broker has accepted. */
  accepted = 0;
  readonly #connection: BrokerConnection;
  readonly #declared = new WeakMap<Part, { readonly done: Promise<void>; finishedAt?: number }>();
  #channel: Channel | undefined;
  #last: Promise<unknown> = Promise.resolve();

  constructor(connection: BrokerConnection) {
    this.#connection = connection;
  }

  /**
   * Declares the part, unless that is under way or has succeeded since the given moment. Rejects with a `HoplineError`
   * that is `retryable` if waiting may help.
   */
  ensure(part: Part, since = Number.NEGATIVE_INFINITY): Promise<void> {
    const known = this.#declared.get(part);
    if (known && (known.finishedAt === undefined || known.finishedAt >= since)) return known.done;

    const entry: { done: Promise<void>; finishedAt?: number } = { done: this.#last.then(() => this.#declare(part)) };
    this.#declared.set(part, entry);
    this.#last = entry.done.then(
      () => {
        entry.finishedAt = performance.now();
      },
      () => this.#declared.delete(part),
    );
    return entry.done;
  }

  /** Declares a queue passively, which counts it. Rejects with a `BrokerError`. */
  inspect(queue: string): Promise<QueueCounts> {
    const counts = this.#last.then(() => this.#onChannel((channel) => channel.inspect(queue)));
    this.#last = counts.catch(() => {});
    return counts;
  }

  async #declare(part: Part): Promise<void> {
    for (const declaration of part) {
      checkDeliveryLimit(declaration, this.#connection.version);
      try {
        await this.#onChannel((channel) => channel.declare(declaration));
        this.accepted++;
      } catch (error) {
        throw explainDeclareFailure(error, declaration, part);
      }
    }
  }

  async #onChannel<T>(operation: (channel: Channel) => Promise<T>): Promise<T> {
    try {
      this.#channel ??= await this.#connection.openChannel({ confirms: false, onLost: () => {} });
      return await operation(this.#channel);
    } catch (error) {
      this.#channel = undefined;
      throw error;
    }
  }
}
