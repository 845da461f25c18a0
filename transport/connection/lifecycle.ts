import { expiresByPriority } from "../driver/version.js";
import { HoplineError } from "../errors/errors.js";
import type { Session } from "../link/session.js";
import { visit } from "../link/visit.js";
import { Deadline } from "../timing/deadline.js";
import type { ConnectionStatus, Health, Role } from "./events.js";
import { Registry } from "./registry.js";
import { Runtime } from "./runtime.js";
import type { Settings } from "./settings.js";

type State =
  | { readonly kind: "idle" }
  | { readonly kind: "starting"; done?: Promise<void>; isConsuming: boolean; gaveUp?: HoplineError }
  | { readonly kind: "running" }
  | { readonly kind: "closing" | "closed"; readonly done: Promise<void>; readonly error?: HoplineError };

type Starting = State & { readonly kind: "starting" };

/** How long handlers get when the connection ends without anyone having named a time. */
const unplannedDrainMs = 5000;

/** Starts, watches and closes one connection's parts. */
export class Lifecycle {
  readonly runtime: Runtime;
  readonly registry: Registry;
  readonly #closing = new AbortController();
  #state: State = { kind: "idle" };
  /** The deadline of the latest drain. */
  #drain: Deadline | undefined;

  constructor(settings: Settings) {
    this.runtime = new Runtime(settings, (role, error) => this.#onGaveUp(role, error));
    this.registry = new Registry(this.runtime, { checkOpen: () => this.#checkOpen(), onAdded: () => this.#engage() });
    for (const link of Object.values(this.runtime.links)) link.watch(() => this.#engage());
  }

  async start(): Promise<void> {
    this.#checkOpen();
    if (this.#state.kind === "idle") {
      const starting: Starting = { kind: "starting", isConsuming: false };
      this.#state = starting;
      starting.done = this.#start(starting);
    }
    if (this.#state.kind === "starting") await this.#state.done;
  }

  async declare(): Promise<void> {
    this.#checkOpen();
    const { ladder } = this.runtime;
    const parts = this.registry.plan.everything(ladder);
    const work = async ({ declarer, connection }: Session): Promise<void> => {
      const highPriority = expiresByPriority(connection.version) ? ladder.highPriority.whole : [];
      for (const part of [...parts, ...highPriority]) await declarer.ensure(part);
    };
    await visit(this.runtime.settings, "declarer", work, this.#closing.signal).catch((error) => {
      this.#checkOpen();
      throw error;
    });
  }

  /** Each call returns by its own deadline, so a second one can hurry the first. */
  close(timeoutMs: number, error?: HoplineError): Promise<void> {
    const state = this.#state;
    this.#drain?.shorten(timeoutMs);
    if (state.kind === "closing" || state.kind === "closed") return state.done;
    const started = state.kind === "starting" && state.done?.catch(() => {});
    const done = Promise.all([started, this.#windDown("closed", timeoutMs, error)]).then(() => {
      this.#state = { kind: "closed", done, error };
    });
    this.#state = { kind: "closing", done, error };
    this.#closing.abort();
    this.runtime.changes.notify();
    return done;
  }

  health(): Health {
    const consumers = [...this.registry.consumers.values()];
    const { publisher, consumer } = this.runtime.links;
    const { stalls } = this.runtime.watchdog;
    const status = this.#status();
    const error =
      ("error" in this.#state && this.#state.error) || publisher.error || consumer.error || stalls[0]?.error;
    const canPublish = this.registry.lanes.size === 0 || publisher.session !== undefined;
    const ready = status === "connected" && canPublish && consumers.every(({ isReady }) => isReady);
    return {
      ready: ready && stalls.length === 0,
      status,
      consumers: consumers.map((each) => each.healthAmid(stalls)),
      ...(error && { error }),
      ...(stalls.length > 0 && { stalls }),
    };
  }

  #status(): ConnectionStatus {
    const state = this.#state;
    if (state.kind !== "running") return "error" in state && state.error ? "failed" : state.kind;
    const links = Object.values(this.runtime.links);
    if (links.some((link) => link.error)) return "reconnecting";
    return links.some((link) => link.blockedBy !== undefined) ? "blocked" : "connected";
  }

  /** Publishers first, so that the first handler can publish. */
  async #start(starting: Starting): Promise<void> {
    const { window, settings, links, watchdog } = this.runtime;
    const { lanes, consumers } = this.registry;
    const deadline = new Deadline(settings.startTimeoutMs);
    try {
      window.open();
      // The in-process broker has no faults, and a test's fake timers would pass for one.
      if (settings.addresses[0].protocol !== "memory") watchdog.start();
      await this.#reach(starting, deadline, () => {
        return (!this.#publishes() || !!links.publisher.session) && [...lanes].every((lane) => lane.isOpen);
      });
      starting.isConsuming = true;
      await this.#reach(starting, deadline, () => [...consumers.values()].every(({ isReady }) => isReady));
      this.#checkStarting(starting);
      this.#state = { kind: "running" };
    } catch (error) {
      starting.gaveUp = error as HoplineError;
      this.runtime.changes.notify();
      if (this.#state === starting) await this.#windDown("idle", unplannedDrainMs, starting.gaveUp);
      if (this.#state === starting) this.#state = { kind: "idle" };
      throw error;
    }
  }

  async #reach(starting: Starting, deadline: Deadline, isReached: () => boolean): Promise<void> {
    const { changes, settings, watchdog } = this.runtime;
    const check = (): boolean => {
      this.#checkStarting(starting);
      return isReached();
    };
    this.#engage();
    if (await deadline.meets(changes.until(check))) return;
    const cause = this.#problems()[0] ?? watchdog.stalls[0]?.error;
    const why =
      cause?.message ?? `${settings.addresses.map(({ label }) => label).join(" or ")} did not answer in time.`;
    throw new HoplineError("UNAVAILABLE", `Not started after startTimeoutMs (${settings.startTimeoutMs}). ${why}`, {
      cause,
    });
  }

  #checkStarting(starting: Starting): void {
    if (this.#state !== starting) throw new HoplineError("CLOSED", "The connection was closed while it was starting.");
    const permanent = starting.gaveUp ?? this.#problems().find(({ retryable }) => !retryable);
    if (permanent) throw permanent;
  }

  #problems(): HoplineError[] {
    const { lanes, consumers } = this.registry;
    const parts = [...Object.values(this.runtime.links), ...lanes, ...consumers.values()];
    return parts.flatMap(({ error }) => error ?? []);
  }

  /** A responder will publish soon enough. A service with nothing registered still learns of a wrong URL at once. */
  #publishes(): boolean {
    const { lanes, plan } = this.registry;
    const responds = [...plan.queues.values()].some(({ carries }) => carries === "request");
    return lanes.size > 0 || responds || plan.queues.size === 0;
  }

  /** Sets going whatever should be going. It is safe to repeat. */
  #engage(): void {
    const state = this.#state;
    if (state.kind !== "running" && (state.kind !== "starting" || state.gaveUp)) return;
    const { links } = this.runtime;
    const { lanes, consumers } = this.registry;
    if (this.#publishes()) links.publisher.open();
    if (consumers.size > 0) links.consumer.open();
    for (const lane of lanes) lane.open();
    if (state.kind === "running" || state.isConsuming) for (const consumer of consumers.values()) consumer.activate();
  }

  /** Handlers first, since they may publish and make requests until they end. */
  async #windDown(to: "idle" | "closed", timeoutMs: number, cause: HoplineError | undefined): Promise<void> {
    const { window, links, watchdog } = this.runtime;
    const { undrained, callers } = this.registry;
    const deadline = new Deadline(timeoutMs);
    this.#drain = deadline;
    await Promise.all([...undrained].map((consumer) => consumer.deactivate(to === "idle" ? to : "stopped", deadline)));
    if (to === "closed") for (const caller of callers) caller.close();
    if (to === "closed") await deadline.meets(window.flush());
    window.shut(this.#state.kind === "starting" ? "idle" : "closed", cause);
    watchdog.stop();
    const goodbye = deadline.goodbye();
    await Promise.all(Object.values(links).map((link) => link.close(goodbye)));
  }

  #onGaveUp(role: Role, error: HoplineError): void {
    const { changes, settings, events, window } = this.runtime;
    const state = this.#state;
    // Otherwise the next publish would dial again.
    if (role === "publisher") window.shut(state.kind === "starting" ? "idle" : "closed", error);
    if (state.kind === "starting") state.gaveUp ??= error;
    changes.notify();
    if (state.kind !== "running") return;
    settings.logger.error(`hopline: ${error.message}`);
    void this.close(unplannedDrainMs, error);
    events.emit("failed", { error });
  }

  #checkOpen(): void {
    if (this.#state.kind !== "closing" && this.#state.kind !== "closed") return;
    throw new HoplineError("CLOSED", "The connection is closed. Make a new one.", { cause: this.#state.error });
  }
}
