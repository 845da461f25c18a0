import { dropOldest } from "../../spec/maps.js";
import { type Address, BrokerError } from "../driver/driver.js";
import type { Declarer } from "../link/declarer.js";

/** How long a permission that has been taken away can still be used. */
const rememberedMs = 5000;
const mostRemembered = 2048;
const mostAtOnce = 512;

/** Asks one connection's broker where its user may publish, and remembers for a while where it may. */
export class PublishPermissions {
  readonly #declarer: Pick<Declarer, "checkMayPublish">;
  /** Until when each address passes unasked, the oldest first. */
  readonly #allowed = new Map<string, number>();
  /** A refusal does not tell which address it is for. So after one, questions begin small again. */
  #atOnce = mostAtOnce;

  constructor(declarer: Pick<Declarer, "checkMayPublish">) {
    this.#declarer = declarer;
  }

  /**
   * Rejects with the `BrokerError` that a publish there would meet.
   *
   * @param upcoming Asked about in the same round trip, since keys that hold ids would otherwise take one each.
   */
  async check(address: Address, upcoming: Iterable<Address> = []): Promise<void> {
    if (this.#isAllowed(idOf(address))) return;
    const asked = this.#questionFor(address, upcoming);
    try {
      await this.#declarer.checkMayPublish([...asked.values()]);
    } catch (thrown) {
      if (asked.size === 1 || !isRefusal(thrown)) throw thrown;
      this.#atOnce = 1;
      return this.check(address);
    }
    this.#atOnce = Math.min(2 * this.#atOnce, mostAtOnce);
    for (const id of asked.keys()) this.#remember(id);
  }

  #questionFor(address: Address, upcoming: Iterable<Address>): Map<string, Address> {
    const asked = new Map([[idOf(address), address]]);
    let seen = 0;
    for (const other of upcoming) {
      if (++seen > this.#atOnce) break;
      const id = idOf(other);
      if (!this.#isAllowed(id)) asked.set(id, other);
    }
    return asked;
  }

  #isAllowed(id: string): boolean {
    return (this.#allowed.get(id) ?? 0) > performance.now();
  }

  #remember(id: string): void {
    this.#allowed.delete(id);
    this.#allowed.set(id, performance.now() + rememberedMs);
    dropOldest(this.#allowed, mostRemembered);
  }
}

/** Whether the broker has answered no, as opposed to not at all. */
export function isRefusal(thrown: unknown): thrown is BrokerError {
  return thrown instanceof BrokerError && thrown.scope === "channel";
}

function idOf({ exchange, routingKey, headers }: Address): string {
  return JSON.stringify([exchange, routingKey, headers]);
}
