import { quote } from "../../spec/text.js";
import { Chain, type ChainLink } from "../base/chain.js";
import type { Log } from "../base/logger.js";
import { eventIdOf, TimedOutMessages } from "./history.js";
import type { Permits } from "./permits.js";
import { nameMessage } from "./settle/settler.js";
import type { UnackedDelivery } from "./unacked-delivery.js";

/** Finds the handlers of one queue that have outlasted the broker's consumer timeout. */
export class OverdueHandlers {
  readonly messages = new TimedOutMessages();
  readonly #queue: string;
  readonly #logger: Log;
  readonly #running = new Chain<Permits>();
  readonly #reported = new WeakSet<Permits>();

  constructor(queue: string, logger: Log) {
    this.#queue = queue;
    this.#logger = logger;
  }

  get running(): Iterable<Permits> {
    return this.#running;
  }

  /** A handler, or its middleware, begins. Pass the result to `end`. */
  begin(permits: Permits): ChainLink<Permits> {
    return this.#running.push(permits);
  }

  end(run: ChainLink<Permits>): void {
    this.#running.remove(run);
  }

  /** The broker does not say which deliveries were late. The oldest was, and so is a lost one about as old. */
  onTimeout(oldest: UnackedDelivery): void {
    const timeoutMs = oldest.heldMs;
    for (const permits of this.#running) {
      const { isAcknowledged, isHeld, heldMs } = permits.unacked;
      const isLost = !isAcknowledged && !isHeld;
      if (isLost && heldMs >= timeoutMs / 2 && !this.#reported.has(permits)) this.#report(permits, timeoutMs);
    }
  }

  #report(permits: Permits, timeoutMs: number): void {
    const logger = this.#logger;
    const { delivery, origin, attempt, heldMs } = permits.unacked;
    const [queue, key, id] = [this.#queue, origin.routingKey, eventIdOf(delivery)];
    const details = { queue, key, id, attempt, topic: `about overdue handlers on queue ${quote(queue)}` };
    const which = nameMessage(queue, key, id);
    this.#reported.add(permits);
    this.messages.add(delivery);
    logger.error(`hopline: ${which} outlasted the broker's consumer timeout, at ${Math.round(heldMs)} ms.`, details);
    const writeOff = (): void => {
      if (!permits.hasSlot && !permits.hasKey) return;
      logger.error(
        `hopline: the handler of ${which} ignores its signal, and holds up no other message from now on.`,
        details,
      );
      permits.releaseSlot();
      permits.releaseKey();
    };
    // A handler that never ends would keep its slot and its key for good. Its next run may now overlap with it.
    setTimeout(writeOff, timeoutMs / 2).unref();
  }
}
