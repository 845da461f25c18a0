import type { Emitter } from "../connection/emitter.js";
import type { ConnectionEvents, Role } from "../connection/events.js";
import type { Settings } from "../connection/settings.js";
import type { BrokerAddress } from "../driver/broker-url.js";
import { BrokerError } from "../driver/driver.js";
import { HoplineError } from "../errors/errors.js";
import { backoffMs } from "../timing/backoff.js";
import { sleep } from "../timing/clock.js";
import { Deadline } from "../timing/deadline.js";
import { openSession, type Session } from "./session.js";
import { StallWatch } from "./stall-watch.js";

type Connecting = { readonly kind: "connecting"; readonly attempts: AbortController; error: HoplineError | undefined };
type Up = {
  readonly kind: "up";
  readonly session: Session;
  readonly watch: StallWatch;
  readonly since: number;
  blockedBy?: string;
};
type State = { readonly kind: "closed" } | Connecting | Up;

/** A connection that ends sooner than this has hardly been one. After a few in a row, each counts as a failed attempt. */
const briefMs = 1000;
const forgivenBriefLives = 3;

/** What a link cannot decide by itself. */
export interface LinkOwner {
  /** The broker turned us away. The link goes on trying, since users and vhosts come back. */
  onRefused(error: HoplineError): void;
  /** The attempts are used up, and the link has closed. */
  onGaveUp(error: HoplineError): void;
}

/** Keeps one TCP connection to the broker alive, through whichever URL answers. */
export class Link {
  readonly #role: Role;
  readonly #settings: Settings;
  readonly #events: Emitter<ConnectionEvents>;
  readonly #owner: LinkOwner;
  readonly #watchers: (() => void)[] = [];
  #state: State = { kind: "closed" };
  #dials = 0;
  #briefLives = 0;
  #wasAdmitted = false;
  /** Listeners who were told `blocked` wait for `unblocked`, even if the connection is replaced in between. */
  #owesUnblocked = false;

  constructor(role: Role, settings: Settings, events: Emitter<ConnectionEvents>, owner: LinkOwner) {
    this.#role = role;
    this.#settings = settings;
    this.#events = events;
    this.#owner = owner;
  }

  /** The live connection, if there is one. */
  get session(): Session | undefined {
    return this.#state.kind === "up" ? this.#state.session : undefined;
  }

  get address(): BrokerAddress {
    return this.session?.address ?? this.#settings.addresses[0];
  }

  /** The broker's reason for not reading this connection. */
  get blockedBy(): string | undefined {
    return this.#state.kind === "up" ? this.#state.blockedBy : undefined;
  }

  get isUsable(): boolean {
    return this.#state.kind === "up" && this.#state.blockedBy === undefined;
  }

  /** The latest failure, while the link is trying to connect. */
  get error(): HoplineError | undefined {
    return this.#state.kind === "connecting" ? this.#state.error : undefined;
  }

  /** Calls back whenever the link comes up or is unblocked. */
  watch(watcher: () => void): void {
    this.#watchers.push(watcher);
  }

  /** Starts connecting, unless it has. Every URL gets a first try, even when reconnecting is off. */
  open(): void {
    if (this.#state.kind !== "closed") return;
    const { reconnect, addresses } = this.#settings;
    this.#briefLives = 0;
    void this.#connect(Math.max(reconnect.maxAttempts, addresses.length), undefined);
  }

  /** Gives up a connection that is open and of no use, for the next URL. It stays if reconnecting is off. */
  leave(why: string): void {
    const state = this.#state;
    if (state.kind !== "up" || this.#settings.reconnect.maxAttempts === 0) return;
    this.#lose(state, new BrokerError("connection", why));
    state.session.leave();
  }

  /** Leaves no socket, timer or attempt behind. The link can be opened again. */
  async close(deadline: Deadline): Promise<void> {
    const state = this.#state;
    this.#state = { kind: "closed" };
    if (state.kind === "connecting") state.attempts.abort();
    if (state.kind !== "up") return;
    state.watch.stop();
    // A broker that has stopped reading would never hear the goodbye.
    await state.session.close(state.blockedBy === undefined ? deadline : new Deadline(0));
  }

  async #connect(maxAttempts: number, loss: HoplineError | undefined): Promise<void> {
    const { reconnect, addresses, logger } = this.#settings;
    const state: Connecting = { kind: "connecting", attempts: new AbortController(), error: loss };
    const { signal } = state.attempts;
    this.#state = state;
    if (loss) this.#announce(loss);

    const failures = Math.max(0, this.#briefLives - forgivenBriefLives);
    for (let attempt = failures + 1, waits = failures; !signal.aborted; attempt++) {
      if (state.error) {
        if (attempt > maxAttempts) return this.#giveUp(state.error, attempt - 1);
        const afterMs = backoffMs(reconnect, Math.floor(waits++ / addresses.length));
        this.#events.emit("reconnecting", { role: this.#role, attempt, afterMs, error: state.error });
        await sleep(afterMs, signal);
        if (signal.aborted) return;
      }
      try {
        return await this.#dial(state);
      } catch (thrown) {
        if (signal.aborted) return;
        const error = thrown as HoplineError;
        const isNews = error.message !== state.error?.message;
        state.error = error;
        if (!error.retryable) this.#owner.onRefused(error);
        if (isNews && !signal.aborted) logger[error.retryable ? "warn" : "error"](`hopline: ${error.message}`);
      }
    }
  }

  async #dial(connecting: Connecting): Promise<void> {
    const { addresses, heartbeat, logger } = this.#settings;
    const role = this.#role;
    const address = addresses[this.#dials++ % addresses.length] as BrokerAddress;
    let up: Up | undefined;
    let lostEarly: BrokerError | undefined;
    const session = await openSession(this.#settings, {
      address,
      role,
      signal: connecting.attempts.signal,
      wasAdmitted: this.#wasAdmitted,
      onLost: (error) => {
        if (up) this.#lose(up, error);
        else lostEarly = error;
      },
      onBlocked: (reason) => up && this.#block(up, reason),
    });
    if (this.#state !== connecting) return session.close(new Deadline(0));

    up = {
      kind: "up",
      session,
      watch: new StallWatch(address.heartbeatSeconds ?? heartbeat),
      since: performance.now(),
    };
    this.#state = up;
    this.#wasAdmitted = true;
    if (lostEarly) return this.#lose(up, lostEarly);
    if (connecting.error) logger.info(`hopline: the ${role} connection to ${address.label} is up.`);
    for (const watcher of this.#watchers) watcher();
    this.#events.emit("connected", { role, url: address.label });
    if (this.#owesUnblocked) this.#block(up, undefined);
  }

  #lose(up: Up, cause: BrokerError): void {
    if (this.#state !== up) return;
    const message = `The ${this.#role} connection to ${up.session.address.label} was lost: ${cause.message}.`;
    const error = new HoplineError("UNAVAILABLE", message + up.watch.stop(), { cause });
    this.#briefLives = performance.now() - up.since < briefMs ? this.#briefLives + 1 : 0;
    void this.#connect(this.#settings.reconnect.maxAttempts, error);
  }

  #announce(loss: HoplineError): void {
    this.#settings.logger.warn(`hopline: ${loss.message}`);
    this.#events.emit("disconnected", { role: this.#role, error: loss });
    this.#settings.onClose?.(loss);
  }

  #block(up: Up, reason: string | undefined): void {
    if (this.#state !== up) return;
    up.blockedBy = reason;
    this.#owesUnblocked = reason !== undefined;
    if (reason === undefined) {
      for (const watcher of this.#watchers) watcher();
      this.#events.emit("unblocked", { role: this.#role });
    } else {
      this.#settings.logger.warn(`hopline: the broker takes no messages for now: ${reason}.`);
      this.#events.emit("blocked", { role: this.#role, reason });
    }
  }

  #giveUp(last: HoplineError, attempts: number): void {
    this.#state = { kind: "closed" };
    const why = this.#settings.reconnect.maxAttempts === 0 ? "reconnect is off" : `${attempts} attempts failed`;
    this.#owner.onGaveUp(new HoplineError(last.code, `${last.message} Giving up: ${why}.`, { cause: last }));
  }
}
