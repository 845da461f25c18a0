import { type Backoff, backoffMs } from "../base/backoff.js";
import { sleep } from "../base/clock.js";
import type { HoplineError } from "../base/errors.js";
import type { Address, BrokerError } from "../driver/driver.js";
import { isLimit } from "../driver/reply-texts.js";
import type { Link } from "../link/link.js";
import type { Session } from "../link/session.js";
import { refusesEveryMessage } from "./answers.js";
import type { ChannelOpener } from "./channel-opener.js";

export interface RefusalWatchNeeds {
  readonly link: Pick<Link, "session" | "watch">;
  readonly reconnect: Backoff;
}

/** What the broker has refused. `declares`: whether this service would declare the exchange if it were missing. */
type Refusal =
  | { readonly of: "declaring"; readonly error: HoplineError }
  | {
      readonly of: "publishing";
      readonly error: HoplineError;
      readonly address: Address;
      readonly declares: boolean;
    };

/**
 * Remembers that the broker refuses a whole destination, and asks until it no longer does. The next publish would tell
 * too, but a service that is not ready may get nothing to publish.
 */
export class RefusalWatch {
  readonly #needs: RefusalWatchNeeds;
  readonly #opener: Pick<ChannelOpener, "open">;
  readonly #onChange: () => void;
  #refusal: Refusal | undefined;
  #isAsking = false;

  constructor(needs: RefusalWatchNeeds, opener: Pick<ChannelOpener, "open">, onChange: () => void) {
    this.#needs = needs;
    this.#opener = opener;
    this.#onChange = onChange;
    needs.link.watch(() => void this.#keepAsking());
  }

  get error(): HoplineError | undefined {
    return this.#refusal?.error;
  }

  note(refusal: Refusal): void {
    this.#refusal = refusal;
    this.#onChange();
    void this.#keepAsking();
  }

  /** The broker has just allowed this. */
  clear(allowed: Refusal["of"]): void {
    if (this.#refusal?.of !== allowed) return;
    this.#refusal = undefined;
    this.#onChange();
  }

  async #keepAsking(): Promise<void> {
    if (this.#isAsking) return;
    const { link, reconnect } = this.#needs;
    this.#isAsking = true;
    for (let failures = 0, { session } = link; session && this.#refusal; { session } = link) {
      await sleep(backoffMs(reconnect, failures++), session.ended);
      if (session === link.session) await this.#ask(session);
    }
    this.#isAsking = false;
  }

  async #ask(session: Session): Promise<void> {
    const refusal = this.#refusal;
    if (refusal?.of === "declaring") this.#opener.open(session);
    if (refusal?.of !== "publishing") return;
    try {
      await session.declarer.checkMayPublish([refusal.address]);
    } catch (thrown) {
      // A refusal of only this key shows that the exchange is open. A loss or a limit shows nothing.
      const answer = thrown as BrokerError;
      if (!answer.replyCode || isLimit(answer) || refusesEveryMessage(answer, refusal.declares)) return;
    }
    this.clear("publishing");
  }
}
