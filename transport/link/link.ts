import { inCleanContext } from "../base/clean-context.js";
import { Deadline } from "../base/deadline.js";
import type { Emits } from "../base/emitter.js";
import { HoplineError } from "../base/errors.js";
import type { BrokerAddress } from "../driver/broker-url.js";
import { BrokerError } from "../driver/driver.js";
import type { BrokerSettings } from "./broker-settings.js";
import type { ChannelBudget } from "./channel-budget.js";
import { Dialer } from "./dialer.js";
import { EventLoopWatch } from "./event-loop-watch.js";
import type { LinkEvents, Role } from "./events.js";
import { isAnswered } from "./patience.js";
import { isReachable } from "./probes.js";
import type { Session } from "./session.js";

type Connecting = { readonly kind: "connecting"; readonly attempts: AbortController; error: HoplineError | undefined };
type Up = {
  readonly kind: "up";
  readonly session: Session;
  readonly watch: EventLoopWatch;
  readonly since: number;
  blockedBy?: string;
  /** How many of the watch's gaps the connection is known to have outlived, unless that is being asked. */
  outlived: number | "asking";
};
type State = { readonly kind: "closed" } | Connecting | Up;

/** A connection that ends sooner than this has hardly been one. After a few in a row, each counts as a failed attempt. */
const briefMs = 1000;
const forgivenBriefLives = 3;
/** How long the broker gets to show that it has kept a connection through a gap. */
const signOfLifeMs = 2000;

/** What a link cannot decide by itself. */
export interface LinkOwner {
  readonly events: Emits<LinkEvents>;
  /** Both links share it, as they share the user's limit. */
  readonly budget: ChannelBudget;
  /** The connection ended unexpectedly. */
  onLost(error: HoplineError): void;
  /** The broker turned us away. The link goes on trying, since users and vhosts come back. */
  onRefused(error: HoplineError): void;
  /** The attempts are used up, and the link has closed. */
  onGaveUp(error: HoplineError): void;
}

/** Keeps one TCP connection to the broker alive, through whichever URL answers. */
export class Link {
  readonly #role: Role;
  readonly #settings: BrokerSettings;
  readonly #owner: LinkOwner;
  readonly #dialer: Dialer;
  readonly #watchers: (() => void)[] = [];
  #state: State = { kind: "closed" };
  /** Aborts when the link closes. */
  #lifetime = new AbortController();
  #briefLives = 0;
  /** Listeners who were told `blocked` wait for `unblocked`, even if the connection is replaced in between. */
  #owesUnblocked = false;

  constructor(role: Role, settings: BrokerSettings, owner: LinkOwner) {
    this.#role = role;
    this.#settings = settings;
    this.#owner = owner;
    this.#dialer = new Dialer(settings, role, owner.budget);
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

  /**
   * Whether what is written now can be expected to arrive. After the process has stood still, the broker is asked first,
   * and the watchers are called once it has answered or the connection has been replaced.
   */
  vouch(): boolean {
    const state = this.#state;
    if (state.kind !== "up" || state.outlived === "asking") return false;
    if (state.outlived === state.watch.gaps) return true;
    void this.#askForSignOfLife(state);
    return false;
  }

  /** Whether one node of the broker answers now. Closing the link ends the question. */
  reaches(address: BrokerAddress): Promise<boolean> {
    return isReachable({ settings: this.#settings, address, signal: this.#lifetime.signal });
  }

  /** No place is kept any longer for a channel of this holder. */
  release(holder: unknown): void {
    this.#owner.budget.release(holder);
  }

  /** Calls back whenever the link comes up, is unblocked, or can be vouched for again. */
  watch(watcher: () => void): void {
    this.#watchers.push(watcher);
  }

  /** Starts connecting, unless it has. */
  open(): void {
    if (this.#state.kind !== "closed") return;
    this.#briefLives = 0;
    if (this.#lifetime.signal.aborted) this.#lifetime = new AbortController();
    // All that a socket sets off inherits its context, which must not be that of whoever happened to open it.
    void inCleanContext(() => this.#connect(undefined));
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
    this.#lifetime.abort();
    if (state.kind === "connecting") state.attempts.abort();
    if (state.kind !== "up") return;
    state.watch.stop();
    // A broker that has stopped reading would never hear the goodbye.
    await state.session.close(state.blockedBy === undefined ? deadline : new Deadline(0));
  }

  async #connect(loss: HoplineError | undefined): Promise<void> {
    const { logger } = this.#settings;
    const role = this.#role;
    const connecting: Connecting = { kind: "connecting", attempts: new AbortController(), error: loss };
    this.#state = connecting;
    if (loss) this.#announce(loss);

    let up: Up | undefined;
    let lostEarly: BrokerError | undefined;
    const dialling = this.#dialer.connect({
      signal: connecting.attempts.signal,
      loss,
      failures: Math.max(0, this.#briefLives - forgivenBriefLives),
      onWait: (next) => this.#owner.events.emit("reconnecting", { role, ...next }),
      onFailure: (error) => this.#noteFailure(connecting, error),
      onUsedUp: (last, attempts) => this.#giveUp(last, attempts),
      onLost: (error) => {
        if (up) this.#lose(up, error);
        else lostEarly = error;
      },
      onBlocked: (reason) => up && this.#block(up, reason),
    });
    const session = await dialling.catch(() => undefined);
    if (!session || this.#state !== connecting) return session?.close(new Deadline(0));

    const { label } = session.address;
    const watch = new EventLoopWatch(session.connection.heartbeatSeconds ?? 0);
    up = { kind: "up", session, watch, since: performance.now(), outlived: 0 };
    const wasDown = connecting.error !== undefined;
    // The session's callbacks keep `connecting`. Through its stack, the error would keep every earlier connection.
    connecting.error = undefined;
    this.#state = up;
    if (lostEarly) return this.#lose(up, lostEarly);
    if (wasDown) logger.info(`hopline: the ${role} connection to ${label} is up.`);
    for (const watcher of this.#watchers) watcher();
    this.#owner.events.emit("connected", { role, url: label });
    if (this.#owesUnblocked) this.#block(up, undefined);
  }

  async #askForSignOfLife(up: Up): Promise<void> {
    const { session, watch } = up;
    const { gaps } = watch;
    up.outlived = "asking";
    const question = Promise.resolve(session.connection.roundTrip?.());
    const isAlive = await isAnswered(question, signOfLifeMs, session.ended, () => up.blockedBy !== undefined);
    if (this.#state !== up) return;
    // With reconnecting off, a broker that is only slow must not be the end. The heartbeats decide.
    if (!isAlive && this.#settings.reconnect.maxAttempts > 0) {
      return session.drop("the broker does not answer since this process stood still");
    }
    up.outlived = isAlive ? gaps : -1;
    for (const watcher of this.#watchers) watcher();
  }

  #noteFailure(connecting: Connecting, error: HoplineError): void {
    const isNews = error.message !== connecting.error?.message;
    connecting.error = error;
    if (!error.retryable) this.#owner.onRefused(error);
    if (!isNews || this.#state !== connecting) return;
    this.#settings.logger[error.retryable ? "warn" : "error"](`hopline: ${error.message}`, { code: error.code });
  }

  #lose(up: Up, cause: BrokerError): void {
    if (this.#state !== up) return;
    const message = `The ${this.#role} connection to ${up.session.address.label} was lost: ${cause.message}.`;
    const error = new HoplineError("UNAVAILABLE", message + up.watch.stop(), { cause });
    this.#briefLives = performance.now() - up.since < briefMs ? this.#briefLives + 1 : 0;
    void this.#connect(error);
  }

  #announce(loss: HoplineError): void {
    this.#settings.logger.warn(`hopline: ${loss.message}`, { code: loss.code });
    this.#owner.events.emit("disconnected", { role: this.#role, error: loss });
    this.#owner.onLost(loss);
  }

  #block(up: Up, reason: string | undefined): void {
    if (this.#state !== up) return;
    up.blockedBy = reason;
    this.#owesUnblocked = reason !== undefined;
    if (reason === undefined) {
      for (const watcher of this.#watchers) watcher();
      this.#owner.events.emit("unblocked", { role: this.#role });
    } else {
      this.#settings.logger.warn(`hopline: the broker takes no messages for now: ${reason}.`);
      this.#owner.events.emit("blocked", { role: this.#role, reason });
    }
  }

  #giveUp(last: HoplineError, attempts: number): void {
    this.#state = { kind: "closed" };
    const why = this.#settings.reconnect.maxAttempts === 0 ? "reconnect is off" : `${attempts} attempts failed`;
    this.#owner.onGaveUp(new HoplineError(last.code, `${last.message} Giving up: ${why}.`, { cause: last }));
  }
}

/** A service has two, because a broker with an alarm stops reading a connection that publishes, acks and all. */
export type Links = Readonly<Record<Role, Link>>;
