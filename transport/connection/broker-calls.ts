import type { QueueCounts } from "../driver/driver.js";
import { expiresByPriority } from "../driver/version.js";
import type { BrokerSettings } from "../link/broker-settings.js";
import type { Links } from "../link/link.js";
import { withOwnSession } from "../link/own-session.js";
import { countQueue, type QueueCountOptions } from "../link/queue-counts.js";
import type { Session } from "../link/session.js";
import type { DelayLadder } from "../plan/delay-ladder.js";
import type { Registry } from "./registry.js";

export interface BrokerCallsNeeds {
  readonly broker: BrokerSettings;
  readonly links: Links;
  readonly ladder: DelayLadder;
  readonly registry: Pick<Registry, "plan" | "consumers">;
  /** Aborts when `close()` is called. */
  readonly closing: AbortSignal;
  /** Aborts later, once no handler is waited for any more. */
  readonly drained: AbortSignal;
  isClosed(): boolean;
  /** Throws once the connection is closing. */
  checkOpen(): void;
}

/** The calls that may have a connection or a timer of their own. `close()` ends them with `CLOSED`, and waits for them. */
export class BrokerCalls {
  readonly #needs: BrokerCallsNeeds;
  readonly #running = new Set<Promise<unknown>>();

  constructor(needs: BrokerCallsNeeds) {
    this.#needs = needs;
  }

  async declare(): Promise<void> {
    const { ladder, registry, broker, closing } = this.#needs;
    const groups = registry.plan.everything(ladder);
    const work = async ({ declarer, connection }: Session): Promise<void> => {
      const highPriority = expiresByPriority(connection.version) ? ladder.highPriority.whole : [];
      for (const group of [...groups, ...highPriority]) await declarer.ensure(group);
    };
    await this.#runUntil(closing, (signal) => withOwnSession(broker, "declarer", work, signal));
  }

  /** A handler may still count while the connection is closing. Once it is closed, a count stands by itself. */
  queueCounts(queue: string, options: QueueCountOptions): Promise<QueueCounts> {
    const { links, broker, registry, drained, isClosed } = this.#needs;
    const partitions = registry.plan.queues.get(queue)?.parts.slice(1) ?? [];
    const count = (signal: AbortSignal): Promise<QueueCounts> =>
      countQueue(links, broker, { queue, partitions, options }, signal);
    return isClosed() ? count(new AbortController().signal) : this.#runUntil(drained, count);
  }

  async retirePartitions(): Promise<void> {
    const { registry, closing } = this.#needs;
    for (const consumer of registry.consumers.values())
      await this.#runUntil(closing, () => consumer.retirePartitions());
  }

  /** Never rejects. */
  ended(): Promise<unknown> {
    return Promise.allSettled(this.#running);
  }

  async #runUntil<T>(signal: AbortSignal, call: (signal: AbortSignal) => Promise<T>): Promise<T> {
    if (signal.aborted) this.#needs.checkOpen();
    const running = call(signal);
    this.#running.add(running);
    try {
      return await running;
    } catch (error) {
      if (signal.aborted) this.#needs.checkOpen();
      throw error;
    } finally {
      this.#running.delete(running);
    }
  }
}
