import { randomUUID } from "node:crypto";
import { quote } from "../../spec/text.js";
import { onAbort } from "../base/cancellation.js";
import { Deadline, goodbyeMs } from "../base/deadline.js";
import { deferred } from "../base/deferred.js";
import { HoplineError } from "../base/errors.js";
import type { BrokerConnection, BrokerError, Channel, Delivery } from "../driver/driver.js";
import { requeuesForFree } from "../driver/version.js";
import { cancelAndWait, drainAcks } from "../link/drain.js";
import { noAnswer } from "../link/inspect-queue.js";
import { ourHeaders } from "../message/our-headers.js";
import { copyBack, isSafeToReturn } from "./copy-back.js";
import type { DeadQueue } from "./locate.js";
import type { OperatorSession } from "./operator-session.js";

/** A message that is held unacknowledged. */
export interface Taken {
  readonly delivery: Delivery;
  remove(): void;
}

export interface DeadQueueReaderOptions {
  /** Asked before each batch of copies: one that is forbidden would end the channel, and an alarm the whole connection. */
  mayCopy(): Promise<boolean>;
  /** That of the connection. */
  readonly session: Pick<OperatorSession, "wait" | "heard">;
  readonly signal: AbortSignal;
}

/** The deliveries of one consumer, on a channel of their own. */
interface Batch {
  readonly channel: Channel;
  held: number;
}

/** Bounds the memory of a run. */
const largestBatch = 1000;
const silenceMs = 250;
/** How many batches a run still takes out, or waits to see back, for the order's sake once its signal has aborted. */
const batchesAfterAbort = 3;
const returnAfterAbortMs = 1000;

/**
 * Takes a queue's messages out in order, and puts those that were not removed back in the same order.
 *
 * A quorum queue keeps the order only among what one consumer gives back, and each `basic.get` counts as a consumer.
 * It also puts what comes back behind what came back earlier. So messages are read in batches, a consumer each, the
 * batches go back one after the other, and whatever came back earlier is taken out first.
 *
 * A message that the delivery limit might delete is not given back. A confirmed copy at the end of the queue takes its
 * place, and to keep the order, so it does for every message behind it.
 */
export class DeadQueueReader {
  readonly #connection: BrokerConnection;
  readonly #queue: DeadQueue;
  readonly #options: DeadQueueReaderOptions;
  readonly #lost = deferred<never>();
  readonly #run = randomUUID();
  #batches: Batch[] = [];
  #unseen: Taken[] = [];
  /** The messages of the latest batch that have not been removed. */
  #staying = new Set<Delivery>();
  #left = 0;
  #way: "return" | "copy" | "return always" = "return";
  #lastWasReturned = false;
  #unstoredRemovals = 0;
  #loss: Error | undefined;

  constructor(connection: BrokerConnection, queue: DeadQueue, options: DeadQueueReaderOptions) {
    this.#connection = connection;
    this.#queue = queue;
    this.#options = options;
    this.#lost.promise.catch(() => {});
  }

  /** How many removals the queue may not have. */
  get unstoredRemovals(): number {
    return this.#unstoredRemovals;
  }

  /** Resolves to how many messages there are, which is also the most that will be taken. */
  async open(): Promise<number> {
    this.#left = this.#queue.messages ?? 0;
    // Only a queue with a leader answers a consumer.
    if (this.#queue.messages === 0) this.#unseen = await this.#fetch(0);
    return this.#left + this.#unseen.length;
  }

  /**
   * Up to so many further messages, and none at the end.
   *
   * @param needed How many more will be asked for at most, if that is known.
   */
  async take(count: number, needed = largestBatch): Promise<Taken[]> {
    if (this.#loss) throw this.#loss;
    if (this.#unseen.length === 0 && this.#left > 0) this.#unseen = await this.#fetch(needed);
    return this.#unseen.splice(0, count);
  }

  /** Resolves once the queue has every removal and every copy. */
  async finish(): Promise<void> {
    await this.#takeRest();
    if (this.#unstoredRemovals === 0) return;
    await this.#fetch(0);
    await this.#takeRest();
  }

  /** Never rejects: when the connection ends, the broker takes everything back by itself. */
  async putBack(): Promise<void> {
    try {
      await this.finish();
      const observer = await this.#answer(this.#open());
      const ready = async (): Promise<number> => (await this.#answer(observer.inspect(this.#queue.name))).messages;
      for (let batch = this.#batches[0]; batch && this.#hasTimeFor(this.#batches.length); batch = this.#batches[0]) {
        const expected = (await ready()) + batch.held;
        await this.#giveBack(this.#batches.splice(0, 1));
        const patience = new Deadline(goodbyeMs);
        const unlisten = onAbort(this.#options.signal, () => patience.shorten(returnAfterAbortMs));
        try {
          // The channel closes before the queue has the messages. The next batch, or the next run, must not come first.
          while ((await ready()) < expected && patience.remainingMs > 0)
            await new Promise((wake) => setTimeout(wake, 5));
        } finally {
          unlisten();
        }
      }
      await this.#giveBack(this.#batches.splice(0));
    } catch {
      // Only their order is at stake.
    }
  }

  async #giveBack(batches: readonly Batch[]): Promise<void> {
    if (requeuesForFree(this.#connection.version)) for (const { channel } of batches) channel.requeueAll();
    await Promise.all(batches.map(({ channel }) => this.#answer(channel.close())));
  }

  /** Keeping the order takes as long as the queue is, and whoever aborts a run wants it to end. */
  #hasTimeFor(batches: number): boolean {
    return !this.#options.signal.aborted || batches <= batchesAfterAbort;
  }

  /** Takes out as much as it must for the order to last. */
  async #takeRest(): Promise<void> {
    await this.#copyIfNeeded();
    const holdsAny = this.#batches.some(({ held }) => held > 0);
    while (this.#left > 0 && (this.#way === "copy" || (holdsAny && this.#lastWasReturned))) {
      if (!this.#hasTimeFor(this.#left / largestBatch)) return;
      await this.#fetch(largestBatch);
      await this.#copyIfNeeded();
    }
  }

  async #copyIfNeeded(): Promise<void> {
    if (this.#loss) throw this.#loss;
    const [batch, staying] = [this.#batches.at(-1), [...this.#staying]];
    const last = staying.at(-1);
    this.#staying = new Set();
    if (!batch || !last || this.#way === "return always") return;
    if (this.#way === "return" && staying.every((each) => isSafeToReturn(each, this.#connection.version))) return;
    // This stands if the question fails too.
    this.#way = "return always";
    if (!(await this.#options.mayCopy())) return;

    const copy = async (delivery: Delivery): Promise<boolean> => {
      const confirmation = await copyBack(batch.channel, delivery, this.#queue, this.#run);
      this.#options.session.heard();
      return confirmation === "confirmed";
    };
    const copied = await this.#answer(Promise.all(staying.map(copy)));
    this.#way = copied.includes(false) ? "return always" : "copy";
    if (this.#way === "copy") {
      // The confirms show that the queue has caught up, and one ack cannot set it back.
      batch.channel.ack(last.tag, true);
      this.#batches.pop();
      await this.#answer(batch.channel.close());
      this.#unstoredRemovals = 0;
      return;
    }
    for (const delivery of staying.filter((_, index) => copied[index])) this.#remove(batch, delivery);
    const what = `Queue ${quote(this.#queue.name)} refused a copy of one of its messages, so that one was given back`;
    throw new HoplineError("REFUSED", `${what}, which counts towards its delivery limit. Raise its length limit.`);
  }

  /** Even a fetch of nothing sees the removals so far through to the queue. */
  async #fetch(needed: number): Promise<Taken[]> {
    await this.#copyIfNeeded();
    const earlier = this.#unstoredRemovals > 0 ? [...this.#batches] : [];
    const channels = earlier.map(({ channel }) => channel);
    const size = Math.min(needed, largestBatch, this.#left);
    const taken = await this.#answer(drainAcks(channels, () => this.#receive(size)));
    this.#unstoredRemovals = 0;
    const spent = earlier.filter(({ held }) => held === 0);
    this.#batches = this.#batches.filter((batch) => !spent.includes(batch));
    await this.#answer(Promise.all(spent.map(({ channel }) => channel.close())));
    return taken;
  }

  async #receive(size: number): Promise<Taken[]> {
    if (this.#loss) throw this.#loss;
    const { name } = this.#queue;
    const channel = await this.#open();
    const batch: Batch = { channel, held: 0 };
    const taken: Taken[] = [];
    const full = deferred();
    this.#batches.push(batch);
    // To the broker, a prefetch of 0 means no limit.
    await channel.consume(name, size || 1, (delivery) => {
      batch.held++;
      this.#options.session.heard();
      this.#staying.add(delivery);
      this.#lastWasReturned = delivery.redelivered;
      if (taken.push({ delivery, remove: () => this.#remove(batch, delivery) }) === size) full.resolve();
    });
    // A count that lacks this consumer is no answer from the queue.
    const ready = async (): Promise<number> => {
      for (;;) {
        const { messages, consumers } = await channel.inspect(name);
        if (consumers > 0) return messages;
        await new Promise((wake) => setTimeout(wake, silenceMs));
      }
    };
    // Someone else may have taken or purged what was counted.
    for (let before = -1; size > 0 && !(await new Deadline(silenceMs).meets(full.promise)); before = taken.length) {
      if ((await ready()) === 0 && taken.length === before) break;
    }
    const behind = size === 0 ? await ready() : 0;
    // While the consumer lasts, each removal would bring another delivery.
    await cancelAndWait(channel);
    this.#options.session.heard();
    if (size === 0) this.#left = taken.length > 0 ? behind : 0;
    else this.#left = taken.length < size ? 0 : this.#left - taken.length;
    // Where someone else has taken what was counted, this run's own copies come next.
    return taken.filter(({ delivery }) => delivery.properties.headers[ourHeaders.readBy] !== this.#run);
  }

  #remove(batch: Batch, delivery: Delivery): void {
    batch.held--;
    this.#staying.delete(delivery);
    this.#unstoredRemovals++;
    batch.channel.ack(delivery.tag, false);
  }

  async #answer<T>(work: Promise<T>): Promise<T> {
    try {
      const outcome = Promise.race([work, this.#lost.promise]);
      return await this.#options.session.wait(outcome, (ms) => noAnswer(this.#queue.name, ms));
    } catch (thrown) {
      this.#loss ??= thrown as Error;
      throw thrown;
    }
  }

  #open(): Promise<Channel> {
    const onLost = (error: BrokerError): void => {
      this.#loss ??= error;
      this.#lost.reject(error);
    };
    return this.#connection.openChannel({ confirms: true, onLost });
  }
}
