import { quote } from "../../spec/text.js";
import type { HoplineError } from "../base/errors.js";
import type { Log } from "../base/logger.js";
import type { Declaration } from "../driver/driver.js";
import type { Declarations } from "../plan/declarations.js";
import type { Session } from "./session.js";
import type { Wait } from "./watchdog.js";

export interface BindingWatchNeeds {
  /** 0 for never. */
  readonly intervalMs: number;
  readonly logger: Log;
  /** The connection on which they have been declared, while that is up and should keep them. */
  session(): Session | undefined;
  /** The bindings, with whatever of their ends we declare. */
  declarations(): Declarations;
}

/** How soon it tries again, while a binding is known to be missing. */
const retryMs = 3000;

/**
 * Keeps bindings in place. The broker deletes them with their exchange, tells nobody, and confirms what then reaches no
 * queue. AMQP cannot ask for a binding, so they are made again, which changes nothing where they exist.
 */
export class BindingWatch {
  readonly #needs: BindingWatchNeeds;
  /** The round that is next on this connection. Its time is infinite while one is under way. */
  #next: { readonly session: Session; at: number } | undefined;
  #missing: HoplineError | undefined;
  #lastWarning: string | undefined;

  constructor(needs: BindingWatchNeeds) {
    this.#needs = needs;
  }

  /** For the watchdog, whose calls are also this class's timer. */
  wait(): Wait | undefined {
    const { intervalMs } = this.#needs;
    const session = intervalMs > 0 ? this.#needs.session() : undefined;
    if (session !== this.#next?.session) {
      this.#next = session && { session, at: performance.now() + intervalMs };
      this.#missing = undefined;
    }
    const next = this.#next;
    if (next && next.at <= performance.now()) {
      next.at = Number.POSITIVE_INFINITY;
      void this.#round(next.session).then((afterMs) => {
        next.at = performance.now() + afterMs;
      });
    }
    return this.#missing && { why: "a binding is gone, and cannot be restored", cause: this.#missing, patienceMs: 0 };
  }

  /** Resolves to the wait before the next round. */
  async #round(session: Session): Promise<number> {
    const { intervalMs, logger } = this.#needs;
    for (const binding of this.#needs.declarations()) {
      if (binding.kind !== "binding" || session !== this.#needs.session()) continue;
      // One by one, so that other declarations need not wait for all of them.
      const error = await failureOf(session, [binding]);
      if (error?.code === "TOPOLOGY_MISSING") return this.#restore(session, binding);
      if (error?.retryable) return intervalMs;
      if (!error) continue;
      if (this.#missing) return Math.min(intervalMs, retryMs);
      // The binding is still there, for all we know.
      const warning = `hopline: bindings cannot be checked. ${error.message}`;
      if (warning !== this.#lastWarning) logger.warn(warning, { code: error.code });
      this.#lastWarning = warning;
      return intervalMs;
    }
    this.#missing = this.#lastWarning = undefined;
    return intervalMs;
  }

  async #restore(session: Session, { source, to, destination }: Declaration & { kind: "binding" }): Promise<number> {
    const { intervalMs, logger } = this.#needs;
    if (session !== this.#needs.session()) return intervalMs;
    const error = await failureOf(session, this.#needs.declarations());
    this.#missing = session.ended.aborted ? undefined : error;
    if (error) return Math.min(intervalMs, retryMs);
    const gone = `exchange ${quote(source)} or ${to} ${quote(destination)} had been deleted`;
    logger.warn(`hopline: ${gone}. Both are back with their bindings.`, to === "queue" ? { queue: destination } : {});
    return intervalMs;
  }
}

function failureOf({ declarer }: Session, declarations: Declarations): Promise<HoplineError | undefined> {
  return declarer.ensure(declarations, performance.now()).then(
    () => undefined,
    (error) => error,
  );
}
