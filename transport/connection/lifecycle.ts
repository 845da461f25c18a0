import { quote } from "../../spec/text.js";
import { Deadline } from "../base/deadline.js";
import { HoplineError } from "../base/errors.js";
import type { LimitedLog } from "../base/limited-log.js";
import { logThrown } from "../base/logger.js";
import { soon } from "../base/soon.js";
import { awaitDrain } from "../consume/drain-wait.js";
import type { BrokerSettings } from "../link/broker-settings.js";
import type { Role } from "../link/events.js";
import { BrokerCalls } from "./broker-calls.js";
import type { Health } from "./events.js";
import type { Extensions } from "./extensions.js";
import { healthOf } from "./health.js";
import type { Registry } from "./registry.js";
import { ReplacementWatch } from "./replacement-watch.js";
import type { Foundation, LinkFailures } from "./wire-foundation.js";
import type { Publishing } from "./wire-publishing.js";

type State =
  | { readonly kind: "idle" }
  | { readonly kind: "starting"; done?: Promise<void>; isConsuming: boolean; gaveUp?: HoplineError }
  | { readonly kind: "running" }
  | { readonly kind: "closing" | "closed"; readonly done: Promise<void>; readonly error?: HoplineError };

type Starting = State & { readonly kind: "starting" };

/** How long handlers get when the connection ends without anyone having named a time. */
const unplannedDrainMs = 5000;

export interface LifecycleNeeds
  extends Pick<Foundation, "events" | "changes" | "links" | "watchdog">,
    Pick<Publishing, "window" | "ladder"> {
  readonly broker: BrokerSettings;
  readonly logger: LimitedLog;
  readonly registry: Registry;
  readonly extensions: Extensions;
}

/** Starts, watches and closes one connection's links, publishers and consumers. */
export class Lifecycle implements LinkFailures {
  readonly calls: BrokerCalls;
  readonly #needs: LifecycleNeeds;
  readonly #closing = new AbortController();
  /** Aborts later than `#closing`, once no handler is waited for any more. */
  readonly #drained = new AbortController();
  readonly #holds = new Set<object>();
  readonly #replacements: ReplacementWatch;
  #state: State = { kind: "idle" };
  /** The deadline of the latest drain. */
  #drain: Deadline | undefined;

  constructor(needs: LifecycleNeeds) {
    const { publisher, consumer } = needs.links;
    this.#needs = needs;
    this.calls = new BrokerCalls({
      ...needs,
      closing: this.#closing.signal,
      drained: this.#drained.signal,
      isClosed: () => this.#state.kind === "closed",
      checkOpen: () => this.checkOpen(),
    });
    this.#replacements = new ReplacementWatch(needs.broker, () => this.#state.kind === "running");
    publisher.watch(() => publisher.session?.connection.observe?.(() => this.#activity()));
    for (const link of [publisher, consumer]) link.watch(() => this.engage());
  }

  async start(): Promise<void> {
    this.checkOpen();
    if (this.#state.kind === "idle") {
      const starting: Starting = { kind: "starting", isConsuming: false };
      this.#state = starting;
      starting.done = this.#start(starting);
    }
    if (this.#state.kind === "starting") await this.#state.done;
  }

  /** Each call returns by its own deadline, so a second one can hurry the first. */
  close(timeoutMs: number): Promise<void> {
    const { registry, window, logger } = this.#needs;
    return awaitDrain({
      call: "close()",
      done: this.#close(timeoutMs),
      logger,
      consumers: () => [...registry.undrained],
      hasSent: (before) => window.hasSettled(before),
    });
  }

  hold(): () => Promise<void> {
    const { registry, broker, changes } = this.#needs;
    const releaseConsumers = registry.hold();
    this.#holds.add(releaseConsumers);
    const isSettled = (): boolean => {
      if (this.#state.kind !== "running") return true;
      const failed = [...registry.consumers.values()].find(({ status }) => status === "failed");
      if (failed) throw failed.error;
      return this.#areConsumersReady();
    };
    const release = async (): Promise<void> => {
      this.#holds.delete(releaseConsumers);
      await this.#startExtensions().finally(releaseConsumers);
      await changes.until(isSettled);
    };
    return async () => {
      if (!(await new Deadline(broker.startTimeoutMs).meets(release()))) throw this.#notStarted();
    };
  }

  drain(timeoutMs: number): Promise<void> {
    const { registry, extensions, logger } = this.#needs;
    const consumers = [...registry.undrained];
    const deadline = new Deadline(timeoutMs);
    const stopped = Promise.all(consumers.map((consumer) => consumer.drain(deadline)));
    const done = stopped.then(() => extensions.drain("drained", deadline));
    return awaitDrain({ call: "drain()", done, logger, consumers: () => consumers });
  }

  health(): Health {
    const state = this.#state;
    return healthOf(this.#needs, state.kind, "error" in state ? state.error : undefined);
  }

  /** Later, since the extension is still being made. */
  onAttached(): void {
    const report = (thrown: unknown): void => logThrown(this.#needs.logger, "an extension failed to start", thrown);
    if (this.#mayConsume) soon(() => void this.#startExtensions().catch(report));
  }

  /** Sets going whatever should be going. It is safe to repeat. */
  engage(): void {
    const state = this.#state;
    if (state.kind !== "running" && (state.kind !== "starting" || state.gaveUp)) return;
    const { links } = this.#needs;
    const { channels, consumers } = this.#needs.registry;
    if (this.#publishes()) links.publisher.open();
    if (consumers.size > 0) links.consumer.open();
    for (const channel of channels) channel.open();
    if (this.#mayConsume) for (const consumer of consumers.values()) consumer.activate();
  }

  onOutage(): void {
    this.#replacements.onOutage();
  }

  onRefused(role: Role, cause: HoplineError): void {
    const { broker, window, changes } = this.#needs;
    // With fresh credentials or another URL, the next attempt may well succeed, and what waits can go then.
    if (role === "publisher" && !broker.credentials && broker.addresses.length === 1) {
      window.abandonAll({ why: "the broker turns this service away", cause, code: cause.code });
    }
    changes.notify();
  }

  onGaveUp(role: Role, error: HoplineError): void {
    const { changes, broker, events, window, registry } = this.#needs;
    const state = this.#state;
    // Otherwise the next publish would dial again.
    if (role === "publisher") window.shut(state.kind === "starting" ? "idle" : "closed", error);
    if (state.kind === "starting") state.gaveUp ??= error;
    changes.notify();
    if (state.kind !== "running") return;
    broker.logger.error(`hopline: ${error.message}`, { code: error.code });
    // No reply can come any more. Left to their channel's loss, the calls would fail as if asking again could help.
    if (role === "publisher") for (const caller of registry.callers) caller.close();
    void this.#close(unplannedDrainMs, error);
    events.emit("failed", { error });
  }

  /** Throws once the connection is closing. */
  checkOpen(): void {
    if (this.#state.kind !== "closing" && this.#state.kind !== "closed") return;
    throw new HoplineError("CLOSED", "The connection is closed. Make a new one.", { cause: this.#state.error });
  }

  #close(timeoutMs: number, error?: HoplineError): Promise<void> {
    const state = this.#state;
    this.#drain?.shorten(timeoutMs);
    if (state.kind === "closing" || state.kind === "closed") return state.done;
    const started = state.kind === "starting" && state.done?.catch(() => {});
    const done = Promise.all([started, this.#windDown("closed", timeoutMs, error)]).then(async () => {
      await this.calls.ended();
      this.#needs.logger.flush();
      this.#state = { kind: "closed", done, error };
    });
    this.#state = { kind: "closing", done, error };
    this.#closing.abort();
    this.#needs.changes.notify();
    return done;
  }

  get #mayConsume(): boolean {
    const state = this.#state;
    return state.kind === "running" || (state.kind === "starting" && state.isConsuming);
  }

  async #startExtensions(): Promise<void> {
    if (!this.#mayConsume || this.#holds.size > 0) return;
    await this.#needs.extensions.start();
    if (this.#state.kind === "running") this.#needs.extensions.run();
  }

  /** Publishers first and extensions next, so that the first handler can use both. */
  async #start(starting: Starting): Promise<void> {
    const { window, broker, links, watchdog } = this.#needs;
    const { channels } = this.#needs.registry;
    const deadline = new Deadline(broker.startTimeoutMs);
    try {
      window.open();
      // The in-process broker has no faults, and a test's fake timers would pass for one.
      if (broker.addresses[0].protocol !== "memory") watchdog.start();
      await this.#reach(starting, deadline, () => {
        return (!this.#publishes() || !!links.publisher.session) && [...channels].every((channel) => channel.isOpen);
      });
      if (this.#holds.size === 0) await this.#reach(starting, deadline, this.#beginExtensions(starting));
      starting.isConsuming = true;
      // One may have been attached, or a hold released, in the meantime.
      this.onAttached();
      await this.#reach(starting, deadline, () => this.#areConsumersReady());
      this.#checkStarting(starting);
      this.#state = { kind: "running" };
      this.#needs.extensions.run();
      this.#replacements.onStarted();
    } catch (error) {
      starting.gaveUp = error as HoplineError;
      this.#needs.changes.notify();
      if (this.#state === starting) await this.#windDown("idle", unplannedDrainMs, starting.gaveUp);
      if (this.#state === starting) this.#state = { kind: "idle" };
      throw error;
    }
  }

  /** Returns what tells whether they have started. */
  #beginExtensions(starting: Starting): () => boolean {
    const { extensions, changes } = this.#needs;
    let haveStarted = false;
    const succeed = (): void => {
      haveStarted = true;
    };
    const fail = (error: HoplineError): void => {
      starting.gaveUp ??= error;
    };
    void extensions
      .start()
      .then(succeed, fail)
      .then(() => changes.notify());
    return () => haveStarted;
  }

  async #reach(starting: Starting, deadline: Deadline, isReached: () => boolean): Promise<void> {
    const check = (): boolean => {
      this.#checkStarting(starting);
      return isReached();
    };
    this.engage();
    if (!(await deadline.meets(this.#needs.changes.until(check)))) throw this.#notStarted();
  }

  #areConsumersReady(): boolean {
    return [...this.#needs.registry.consumers.values()].every(({ isReady }) => isReady);
  }

  #notStarted(): HoplineError {
    const { broker, watchdog } = this.#needs;
    const cause = this.#problems()[0] ?? watchdog.stalls[0]?.error;
    const why = cause?.message ?? `${broker.addresses.map(({ label }) => label).join(" or ")} did not answer in time.`;
    return new HoplineError("UNAVAILABLE", `Not started after startTimeoutMs (${broker.startTimeoutMs}). ${why}`, {
      cause,
    });
  }

  #checkStarting(starting: Starting): void {
    if (this.#state !== starting) throw new HoplineError("CLOSED", "The connection was closed while it was starting.");
    const permanent = starting.gaveUp ?? this.#problems().find(({ retryable }) => !retryable);
    if (permanent) throw permanent;
  }

  #problems(): HoplineError[] {
    const { channels, consumers } = this.#needs.registry;
    return [...Object.values(this.#needs.links), ...channels, ...consumers.values()].flatMap(
      ({ error }) => error ?? [],
    );
  }

  /** What is under way on the publishing side, for a test that waits for the broker to be idle. */
  #activity(): string[] {
    const { window, broker, registry } = this.#needs;
    const publishing = window.isEmpty ? [] : [`service ${quote(broker.clientName)} is publishing`];
    return [...publishing, ...registry.callers.flatMap(({ activity }) => activity)];
  }

  /** A responder or an intake will publish soon enough. A service with nothing registered still learns of a wrong URL at once. */
  #publishes(): boolean {
    const { channels, plan } = this.#needs.registry;
    const passesOn = [...plan.queues.values()].some(({ carries, partitions }) => carries === "request" || partitions);
    return channels.size > 0 || passesOn || plan.queues.size === 0;
  }

  /** Handlers first, since they may publish and make requests until they end. */
  async #windDown(to: "idle" | "closed", timeoutMs: number, cause: HoplineError | undefined): Promise<void> {
    const { window, links, watchdog, extensions } = this.#needs;
    const { undrained, callers } = this.#needs.registry;
    const deadline = new Deadline(timeoutMs);
    this.#drain = deadline;
    await Promise.all([...undrained].map((consumer) => consumer.deactivate(to === "idle" ? to : "stopped", deadline)));
    await extensions.drain(to === "idle" ? to : "drained", deadline);
    if (to === "closed") {
      this.#drained.abort();
      for (const caller of callers) caller.close();
      await deadline.meets(window.flush());
    }
    // A `close()` may have come while a failed start was winding down.
    window.shut(this.#state.kind === "starting" ? "idle" : "closed", cause);
    watchdog.stop();
    const goodbye = deadline.goodbye();
    await Promise.all(Object.values(links).map((link) => link.close(goodbye)));
  }
}
