import { sleep } from "../base/clock.js";
import type { Log } from "../base/logger.js";
import { toError } from "../base/thrown.js";
import { type BrokerError, replyCodes } from "../driver/driver.js";
import { isCutShort, isExpiredToken } from "../driver/reply-texts.js";
import type { Login } from "./login.js";
import { abortAfter } from "./patience.js";
import { renewalWaitMs, timeLeftMs } from "./token-expiry.js";

export interface TokenKeeperNeeds {
  /** What the connection is for. */
  readonly role: string;
  readonly ended: AbortSignal;
  readonly logger: Log;
  /** Nothing without a `credentials` function. */
  readonly freshLogin: ((signal: AbortSignal) => Promise<Login>) | undefined;
  /** Tells whether the broker has taken the token in time. */
  updateSecret(token: string): Promise<boolean>;
  /** Asks on a connection of its own. */
  refusesLogin(login: Login): Promise<boolean>;
  /** Gives the connection up. The next one logs in afresh. */
  drop(why: string): void;
}

/** How long `credentials` may take at a renewal. The less time is left, the sooner a call that hangs is made again. */
const answerMs = { least: 1000, most: 10_000 };
const expired = "its token has expired";

/**
 * Renews one connection's token in place, and gives the connection up if the token expires all the same: RabbitMQ up to
 * 4.2.5 keeps it open, and refuses its operations. Our clock only tells when to ask. The broker says what has expired.
 */
export class TokenKeeper {
  readonly #needs: TokenKeeperNeeds;
  #login: Login;
  /** On the clock of `performance.now()`. */
  #expiresAt = Number.POSITIVE_INFINITY;
  #inquiry: Promise<void> | undefined;
  #lastWarning: string | undefined;

  constructor(needs: TokenKeeperNeeds, login: Login) {
    this.#needs = needs;
    this.#login = login;
    this.#adopt(login);
  }

  /** What the broker knows the connection by. */
  get login(): Login {
    return this.#login;
  }

  /** Returns when the connection has ended, or at once if its password does not expire. */
  async keepRenewing(): Promise<void> {
    const { ended } = this.#needs;
    for (let overdue = 0; this.#login.expiry; overdue = this.#leftMs > 0 ? 0 : overdue + 1) {
      await sleep(renewalWaitMs(this.#leftMs, overdue), ended);
      if (ended.aborted) return;
      await this.#renew().catch((thrown) => this.#warn(toError(thrown).message));
      if (this.#leftMs <= 0) await this.#dropIfRefused();
    }
  }

  /** Gives the connection up if the token is behind this refusal. If only the broker can tell, it returns the wait. */
  review(refusal: BrokerError): Promise<void> | undefined {
    if (isExpiredToken(refusal)) return void this.#needs.drop(expired);
    if (refusal.replyCode !== replyCodes.accessRefused || !this.#login.expiry) return undefined;
    return isCutShort(refusal) || this.#leftMs <= 0 ? this.#dropIfRefused() : undefined;
  }

  get #leftMs(): number {
    return this.#expiresAt - performance.now();
  }

  #adopt(login: Login): void {
    this.#login = login;
    this.#expiresAt = login.expiry
      ? performance.now() + timeLeftMs(login.expiry, Date.now())
      : Number.POSITIVE_INFINITY;
    this.#lastWarning = undefined;
  }

  async #renew(): Promise<void> {
    const { updateSecret, refusesLogin, drop } = this.#needs;
    const [current, next] = [this.#login, await this.#ask()];
    if (!next) return;
    const expiresAt = next.expiry?.at ?? Number.POSITIVE_INFINITY;
    // A cache hands out the same token until shortly before its end.
    if (expiresAt <= (current.expiry?.at ?? 0)) return;
    // The broker would take an expired token, or close the connection over it.
    if (expiresAt <= Date.now() && (await refusesLogin(next))) throw new Error("the new one has expired too");
    if (next.username !== current.username) return drop("its user has changed, which takes a new login");
    if (next.password === current.password || (await updateSecret(next.password))) this.#adopt(next);
    else drop("the broker did not answer the renewal of its token");
  }

  async #ask(): Promise<Login | undefined> {
    const { freshLogin, ended } = this.#needs;
    const withinMs = Math.min(answerMs.most, Math.max(answerMs.least, this.#leftMs / 2));
    const patience = new AbortController();
    // Without the time, which differs at each try, so that the warning comes only once.
    const stopTiming = abortAfter(patience, withinMs, ended, "no answer in time");
    try {
      return await freshLogin?.(patience.signal);
    } finally {
      stopTiming();
    }
  }

  #dropIfRefused(): Promise<void> {
    this.#inquiry ??= this.#needs.refusesLogin(this.#login).then((isRefused) => {
      this.#inquiry = undefined;
      // Even if it has been renewed meanwhile: a refusal that waits for this answer would otherwise be final.
      if (isRefused) this.#needs.drop(expired);
    });
    return this.#inquiry;
  }

  #warn(why: string): void {
    const { role, ended, logger } = this.#needs;
    if (ended.aborted || why === this.#lastWarning) return;
    this.#lastWarning = why;
    logger.warn(`hopline: the token of the ${role} connection is not renewed yet: ${why}. It is tried again.`);
  }
}
