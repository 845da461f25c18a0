import { textOf } from "../../spec/cloudevents/values.js";
import { quote } from "../../spec/text.js";
import type { Log } from "../base/logger.js";
import type { Delivery, Publication } from "../driver/driver.js";
import { originOf, ourHeaders } from "./our-headers.js";

/*
 * An exchange that was deleted and made again looks to a consumer like one on which nothing happens, and binding again
 * does not tell whether there was a binding. Only the publisher knows, and so its messages say it for a while.
 */

const toldForMs = 60 * 60_000;

/** The publisher's side. */
export class LostExchangeNotice {
  readonly #at = Date.now();

  constructor(exchange: string, logger: Log) {
    const missed = "Until a queue is bound to it again, that queue misses what is published";
    logger.error(
      `hopline: exchange ${quote(exchange)} has been deleted with its bindings, and is declared again. ${missed}.`,
    );
  }

  addTo({ properties: { headers } }: Publication): void {
    if (Date.now() - this.#at < toldForMs) headers[ourHeaders.exchangeLostAt] = new Date(this.#at).toISOString();
  }
}

/** The consumer's side. It tells of no loss from before its own time. */
export class LostExchangeWatch {
  readonly #queue: string;
  readonly #logger: Log;
  #toldUntil = Date.now();

  constructor(queue: string, logger: Log) {
    this.#queue = queue;
    this.#logger = logger;
  }

  look(delivery: Delivery): void {
    const notice = delivery.properties.headers[ourHeaders.exchangeLostAt];
    const lostAt = notice === undefined ? Number.NaN : Date.parse(textOf(notice) ?? "");
    if (!(lostAt > this.#toldUntil)) return;
    const queue = this.#queue;
    this.#toldUntil = Math.max(lostAt, Date.now());
    const lost = `exchange ${quote(originOf(delivery).exchange)} was found deleted at ${new Date(lostAt).toISOString()}`;
    const missed = "It has missed what was published in between";
    this.#logger.warn(`hopline: ${lost}, and the bindings of queue ${quote(queue)} are restored. ${missed}.`, {
      queue,
    });
  }
}
