import { type Address, BrokerError, type Channel, type QueueCounts, replyCodes } from "../driver/driver.js";
import type { Declarations } from "../plan/declarations.js";
import { checkDeliveryLimit, explainDeclareFailure } from "./refusals.js";

export interface DeclarerNeeds {
  /** The broker's. */
  readonly version: string | undefined;
  openChannel(): Promise<Channel>;
  /** Ends the connection if the refusal is the fault of its login. */
  review(refusal: BrokerError): Promise<void> | undefined;
}

/** Declares on one connection, one group at a time, and remembers which it has. */
export class Declarer {
  /** How many declarations the broker has accepted. */
  accepted = 0;
  readonly #needs: DeclarerNeeds;
  readonly #declared = new WeakMap<Declarations, { readonly done: Promise<void>; finishedAt?: number }>();
  #channel: Channel | undefined;
  #last: Promise<unknown> = Promise.resolve();

  constructor(needs: DeclarerNeeds) {
    this.#needs = needs;
  }

  /**
   * Declares the group, unless that is under way or has succeeded since the given moment. Rejects with a `HoplineError`
   * that is `retryable` if waiting may help.
   */
  ensure(declarations: Declarations, since = Number.NEGATIVE_INFINITY): Promise<void> {
    const known = this.#declared.get(declarations);
    if (known && (known.finishedAt === undefined || known.finishedAt >= since)) return known.done;

    const entry: { done: Promise<void>; finishedAt?: number } = {
      done: this.#last.then(() => this.#declare(declarations)),
    };
    this.#declared.set(declarations, entry);
    this.#last = entry.done.then(
      () => {
        entry.finishedAt = performance.now();
      },
      () => this.#declared.delete(declarations),
    );
    return entry.done;
  }

  /** Declares a queue passively, which counts it. Rejects with a `BrokerError`. */
  inspect(queue: string): Promise<QueueCounts> {
    return this.#inTurn((channel) => channel.inspect(queue));
  }

  /** Rejects with a `BrokerError` if that cannot be told. */
  hasExchange(name: string): Promise<boolean> {
    return this.#inTurn((channel) => channel.checkExchange(name)).then(
      () => true,
      (thrown: BrokerError) => (thrown.replyCode === replyCodes.notFound ? false : Promise.reject(thrown)),
    );
  }

  deleteExchange(name: string): Promise<void> {
    return this.#inTurn((channel) => channel.delete("exchange", name));
  }

  /** Rejects with the `BrokerError` that a publish to one of them would meet. An alarm blocks the connection for it. */
  checkMayPublish(addresses: readonly Address[]): Promise<void> {
    return this.#inTurn((channel) => channel.checkMayPublish(addresses));
  }

  #inTurn<T>(operation: (channel: Channel) => Promise<T>): Promise<T> {
    const result = this.#last.then(() => this.#onChannel(operation));
    this.#last = result.catch(() => {});
    return result;
  }

  async #declare(declarations: Declarations): Promise<void> {
    for (const declaration of declarations) {
      checkDeliveryLimit(declaration, this.#needs.version);
      try {
        await this.#onChannel((channel) => channel.declare(declaration));
        this.accepted++;
      } catch (error) {
        throw explainDeclareFailure(error, declaration, declarations);
      }
    }
  }

  async #onChannel<T>(operation: (channel: Channel) => Promise<T>): Promise<T> {
    try {
      this.#channel ??= await this.#needs.openChannel();
      return await operation(this.#channel);
    } catch (error) {
      this.#channel = undefined;
      if (error instanceof BrokerError) await this.#needs.review(error);
      throw error;
    }
  }
}
