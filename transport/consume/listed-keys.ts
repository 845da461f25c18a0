import type { ConsumableEvent } from "../../spec/index.js";
import { hasWildcard } from "../../spec/routing.js";
import { quote } from "../../spec/text.js";
import type { Log } from "../base/logger.js";
import type { Keyed } from "../message/keys.js";

/**
 * The keys of a handler that tells its contracts apart by `event.type`. The routing key chooses the contract, and a
 * sender may put anything in `ce-type`, so the two are squared here.
 */
export class ListedKeys {
  readonly #keys: ReadonlySet<string>;
  readonly #logger: Log;
  #hasWarned = false;

  /** Nothing for a handler whose events do not narrow. */
  static of(keys: readonly Keyed[], logger: Log): ListedKeys | undefined {
    return keys.length > 1 && keys.some(({ contract }) => contract) ? new ListedKeys(keys, logger) : undefined;
  }

  private constructor(keys: readonly Keyed[], logger: Log) {
    this.#keys = new Set(keys.map(({ routingKey }) => routingKey));
    this.#logger = logger;
  }

  /** A type that is missing, or is another key of the list, becomes `key`. A sender's own name for the event stays. */
  typed(event: ConsumableEvent<unknown>, key: string): ConsumableEvent<unknown> {
    const { type, deliveryInfo } = event;
    if (type === key || hasWildcard(key)) return event;
    if (type === "" || this.#keys.has(type)) return { ...event, type: key };
    if (!this.#hasWarned) {
      this.#hasWarned = true;
      const queue = deliveryInfo.destination;
      const which = `${quote(key)} on queue ${quote(queue)} has the type ${quote(type)}, which is none of its handler's keys`;
      this.#logger.warn(`hopline: ${which}. To tell such events apart, give each contract a handler of its own.`, {
        queue,
        key,
      });
    }
    return event;
  }
}
