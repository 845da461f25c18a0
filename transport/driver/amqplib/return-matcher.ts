import { isDeepStrictEqual } from "node:util";
import { Chain, type ChainLink } from "../../base/chain.js";
import type { Delivery, Publication } from "../driver.js";

type Awaited = { readonly publication: Publication; isReturned: boolean };

/**
 * Finds the publication that a `basic.return` is about. A return has no sequence number, but it comes before that
 * message's confirm and repeats the whole message. Event ids cannot serve: two messages may share one.
 */
export class ReturnMatcher {
  readonly #awaited = new Chain<Awaited>();

  expect(publication: Publication): ChainLink<Awaited> {
    return this.#awaited.push({ publication, isReturned: false });
  }

  /** Some publication always takes the blame: a return that went unnoticed would pass for a delivery. */
  match(returned: Delivery): void {
    const awaited =
      this.#first((sent) => sameContent(sent, returned) && sameRouting(sent, returned)) ??
      this.#first((sent) => sameContent(sent, returned));
    if (awaited) awaited.isReturned = true;
  }

  /** Forgets a confirmed publication, and tells whether it was returned. */
  settle(expected: ChainLink<Awaited>): boolean {
    this.#awaited.remove(expected);
    return expected.value.isReturned;
  }

  #first(fits: (sent: Publication) => boolean): Awaited | undefined {
    for (const awaited of this.#awaited) if (!awaited.isReturned && fits(awaited.publication)) return awaited;
    return undefined;
  }
}

function sameContent({ exchange, body }: Publication, returned: Delivery): boolean {
  return exchange === returned.exchange && body.length === returned.body.length && !Buffer.compare(body, returned.body);
}

/** Headers can route too. Tables and other lists are passed over, since they can nest deeper than the stack. */
function sameRouting({ routingKey, properties }: Publication, returned: Delivery): boolean {
  return (
    routingKey === returned.routingKey &&
    Object.entries(properties.headers).every(([name, value]) => {
      const back = returned.properties.headers[name];
      if (typeof value === "object") return name !== "CC" || isDeepStrictEqual(value, back);
      return (typeof value === "bigint" ? Number(value) : value) === back;
    })
  );
}
