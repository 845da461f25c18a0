import type { HoplineError } from "../base/errors.js";
import type { Role } from "./events.js";
import type { Links } from "./link.js";
import type { Session } from "./session.js";

/**
 * Tells of each outage once, though both links suffer it. One may notice long after the other is up again, as when a
 * heartbeat has to fail first. So an outage lasts until what was lost is back, and what was not has answered since.
 */
export class OutageWatch {
  readonly #links: Links;
  readonly #onOutage: (error: HoplineError) => void;
  readonly #down = new Set<Role>();
  /** The connection that was up when the outage began, and has not answered since. */
  #doubted: { readonly role: Role; readonly session: Session } | undefined;

  constructor(links: Links, onOutage: (error: HoplineError) => void) {
    this.#links = links;
    this.#onOutage = onOutage;
    for (const role of ["publisher", "consumer"] as const) links[role].watch(() => void this.#onUp(role));
  }

  onLost(role: Role, error: HoplineError): void {
    const isKnown = this.#down.size > 0 || this.#doubted?.role === role;
    this.#down.add(role);
    if (isKnown) return;
    const other = role === "publisher" ? "consumer" : "publisher";
    const { session } = this.#links[other];
    this.#doubted = session && { role: other, session };
    this.#onOutage(error);
  }

  async #onUp(role: Role): Promise<void> {
    const doubted = this.#doubted;
    if (!this.#down.delete(role) || !doubted) return;
    const { ended, connection } = doubted.session;
    if (!ended.aborted) await connection.roundTrip?.().catch(() => {});
    if (this.#doubted === doubted) this.#doubted = undefined;
  }
}
