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
import { bytesOf, countFitting, fullBatch, nextBatch, ReadAhead } from "./read-ahead.js";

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

/** A message of the latest batch. Its delivery is with the read-ahead, which bounds their memory. */
interface Held {
  readonly batch: Batch;
  readonly tag: number;
  readonly bytes: number;
  readonly place: number;
  readonly isSafeToReturn: boolean;
}

const silenceMs = 250;
/** The leader hands messages out, but the member on our own node delivers them, and that one may be catching up. */
const lagMs = 5000;
/** How many batches a run still takes out for the order's sake once its signal has aborted. */
const batchesAfterAbort = 3;
/** How long it then waits to see its batches back. */
const returnAfterAbortMs = 3000;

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
  readonly #readAhead = new ReadAhead();
  #unseen: Held[] = [];
  /** The messages of the latest batch that have not been removed. */
  #staying = new Set<Held>();
  #left = 0;
  #way: "return" | "copy" | "return always" = "return";
  #lastWasReturned = false;
  #unstoredRemovals = 0;
  #loss: Error | undefined;

  constructor(connection: BrokerConnection, queue: DeadQueue, options: DeadQueueReaderOptions) {
    this.#connection = connection;
    this.#queue = queue;
    this.#options = options;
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
   * Up to so many further messages, fewer if they are large, and none at the end.
   *
   * @param needed How many more will be asked for at most, if that is known.
   */
  async take(count: number, needed = Number.POSITIVE_INFINITY): Promise<Taken[]> {
    if (this.#loss) throw this.#loss;
    if (this.#unseen.length === 0 && this.#left > 0) this.#unseen = await this.#fetch(needed);
    return this.#unseen
      .splice(0, countFitting(this.#unseen.slice(0, count)))
      .map((held) => ({ delivery: this.#readAhead.read(held.place), remove: () => this.#remove(held) }));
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
      await this.#giveBackInOrder();
      await this.#giveBack(this.#batches.splice(0));
    } catch {
      // Only their order is at stake.
    } finally {
      this.#readAhead.clear();
    }
  }

  async #giveBackInOrder(): Promise<void> {
    const observer = await this.#answer(this.#open());
    const ready = async (): Promise<number> => (await this.#answer(observer.inspect(this.#queue.name))).messages;
    const time = new Deadline(Number.POSITIVE_INFINITY);
    const unlisten = onAbort(this.#options.signal, () => time.shorten(returnAfterAbortMs));
    try {
      for (let batch = this.#batches[0]; batch && time.remainingMs > 0; batch = this.#batches[0]) {
        const expected = (await ready()) + batch.held;
        await this.#giveBack(this.#batches.splice(0, 1));
        const patience = new Deadline(goodbyeMs);
        // The channel closes before the queue has the messages. The next batch, or the next run, must not come first.
        while ((await ready()) < expected && time.remainingMs > 0) {
          // Someone else is taking them, and would make each batch wait as long.
          if (patience.remainingMs === 0) return;
          await new Promise((wake) => setTimeout(wake, 5));
        }
      }
    } finally {
      unlisten();
    }
  }

  async #giveBack(batches: readonly Batch[]): Promise<void> {
    if (requeuesForFree(this.#connection.version)) for (const { channel } of batches) channel.requeueAll();
    await Promise.all(batches.map(({ channel }) => this.#answer(channel.close())));
  }

  /** Takes out as much as it must for the order to last. */
  async #takeRest(): Promise<void> {
    await this.#copyIfNeeded();
    const holdsAny = this.#batches.some(({ held }) => held > 0);
    while (this.#left > 0 && (this.#way === "copy" || (holdsAny && this.#lastWasReturned))) {
      // Keeping the order takes as long as the queue is, and whoever aborts a run wants it to end.
      if (this.#options.signal.aborted && this.#left > batchesAfterAbort * fullBatch(this.#readAhead)) return;
      await this.#fetch(Number.POSITIVE_INFINITY);
      await this.#copyIfNeeded();
    }
  }

  async #copyIfNeeded(): Promise<void> {
    if (this.#loss) throw this.#loss;
    const staying = [...this.#staying];
    const last = staying.at(-1);
    this.#staying = new Set();
    if (!last || this.#way === "return always") return;
    if (this.#way === "return" && staying.every((each) => each.isSafeToReturn)) return;
    // This stands if the question fails too.
    this.#way = "return always";
    if (!(await this.#options.mayCopy())) return;

    const { batch } = last;
    const copy = async ({ place }: Held): Promise<boolean> => {
      const confirmation = await copyBack(batch.channel, this.#readAhead.read(place), this.#queue, this.#run);
      this.#options.session.heard();
      return confirmation === "confirmed";
    };
    const copied: boolean[] = [];
    for (const waiting = [...staying]; waiting.length > 0; ) {
      copied.push(...(await this.#answer(Promise.all(waiting.splice(0, countFitting(waiting)).map(copy)))));
    }
    this.#way = copied.includes(false) ? "return always" : "copy";
    if (this.#way === "copy") {
      // The confirms show that the queue has caught up, and one ack cannot set it back.
      batch.channel.ack(last.tag, true);
      this.#batches.pop();
      await this.#answer(batch.channel.close());
      this.#unstoredRemovals = 0;
      return;
    }
    for (const held of staying.filter((_, index) => copied[index])) this.#remove(held);
    const what = `Queue ${quote(this.#queue.name)} refused a copy of one of its messages, so that one was given back`;
    throw new HoplineError("REFUSED", `${what}, which counts towards its delivery limit. Raise its length limit.`);
  }

  /** Even a fetch of nothing sees the removals so far through to the queue. */
  async #fetch(needed: number): Promise<Held[]> {
    await this.#copyIfNeeded();
    const earlier = this.#unstoredRemovals > 0 ? [...this.#batches] : [];
    const channels = earlier.map(({ channel }) => channel);
    const most = this.#connection.channelMax ?? Number.POSITIVE_INFINITY;
    const size = Math.min(needed, nextBatch(this.#readAhead, this.#left, { held: this.#batches.length, most }));
    this.#readAhead.clear();
    const taken = await this.#answer(drainAcks(channels, () => this.#receive(size)));
    this.#unstoredRemovals = 0;
    const spent = earlier.filter(({ held }) => held === 0);
    this.#batches = this.#batches.filter((batch) => !spent.includes(batch));
    await this.#answer(Promise.all(spent.map(({ channel }) => channel.close())));
    return taken;
  }

  async #receive(size: number): Promise<Held[]> {
    if (this.#loss) throw this.#loss;
    const { name } = this.#queue;
    const channel = await this.#open();
    const batch: Batch = { channel, held: 0 };
    const taken: Held[] = [];
    const ownCopies = new Set<Held>();
    const full = deferred();
    this.#batches.push(batch);
    const due = size && Math.min(size, (await channel.inspect(name)).messages);
    const lag = new Deadline(lagMs);
    // To the broker, a prefetch of 0 means no limit.
    await channel.consume(name, size || 1, (delivery) => {
      batch.held++;
      this.#options.session.heard();
      const held: Held = {
        ...{ batch, tag: delivery.tag, bytes: bytesOf(delivery), place: this.#readAhead.add(delivery) },
        isSafeToReturn: isSafeToReturn(delivery, this.#connection.version),
      };
      this.#staying.add(held);
      if (delivery.properties.headers[ourHeaders.readBy] === this.#run) ownCopies.add(held);
      this.#lastWasReturned = delivery.redelivered;
      if (taken.push(held) === size) full.resolve();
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
      const mayBeLate = taken.length < due && lag.remainingMs > 0;
      if ((await ready()) === 0 && taken.length === before && !mayBeLate) break;
    }
    const behind = size === 0 ? await ready() : 0;
    // While the consumer lasts, each removal would bring another delivery.
    await cancelAndWait(channel);
    this.#options.session.heard();
    if (size === 0) this.#left = taken.length > 0 ? behind : 0;
    else this.#left = taken.length < size ? 0 : this.#left - taken.length;
    // Where someone else has taken what was counted, this run's own copies come next.
    return taken.splice(0).filter((held) => !ownCopies.has(held));
  }

  #remove(held: Held): void {
    held.batch.held--;
    this.#staying.delete(held);
    this.#unstoredRemovals++;
    held.batch.channel.ack(held.tag, false);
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
