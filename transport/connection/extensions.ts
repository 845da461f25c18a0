import { inCleanContext } from "../base/clean-context.js";
import type { Deadline } from "../base/deadline.js";
import type { Emits } from "../base/emitter.js";
import type { HoplineError } from "../base/errors.js";
import { type Log, logThrown } from "../base/logger.js";
import type { Stall } from "../link/events.js";
import type { ExtensionHooks, ExtensionHost } from "./extension-host.js";

export interface ExtensionsNeeds {
  readonly logger: Log;
  readonly events: Emits<Record<"stalled" | "unstalled", Stall>>;
}

interface Attached {
  readonly name: string;
  readonly hooks: ExtensionHooks;
  phase:
    | { readonly kind: "idle" | "started" | "running" }
    | { readonly kind: "starting" | "drained"; readonly done: Promise<unknown> };
  trouble?: { readonly stall: Stall; readonly staysReady: boolean };
}

/** The extensions that are attached to one connection. */
export class Extensions {
  readonly #needs: ExtensionsNeeds;
  readonly #all: Attached[] = [];

  constructor(needs: ExtensionsNeeds) {
    this.#needs = needs;
  }

  get stalls(): Stall[] {
    return this.#all.flatMap(({ trouble }) => trouble?.stall ?? []);
  }

  get areReady(): boolean {
    return this.#all.every(({ trouble }) => trouble?.staysReady ?? true);
  }

  /** A second extension of one name gets a number. */
  add(wanted: string, hooks: ExtensionHooks): ExtensionHost["reportStall"] {
    let name = wanted;
    for (let n = 2; this.#all.some((other) => other.name === name); n++) name = `${wanted}-${n}`;
    const attached: Attached = { name, hooks, phase: { kind: "idle" } };
    this.#all.push(attached);
    return (error, { staysReady = false } = {}) => this.#report(attached, error, staysReady);
  }

  /** Starts those that have not been started. */
  async start(): Promise<void> {
    for (const each of this.#all) {
      if (each.phase.kind !== "idle") continue;
      // What it sets going belongs to no one caller's trace.
      const done = inCleanContext(async () => each.hooks.start?.()).then(() => {
        if (each.phase === starting) each.phase = { kind: "started" };
      });
      const starting = { kind: "starting", done } as const;
      each.phase = starting;
    }
    await Promise.all(this.#all.map(({ phase }) => phase.kind === "starting" && phase.done));
  }

  /** Tells those that have started that the connection has too. */
  run(): void {
    for (const each of this.#all) {
      if (each.phase.kind !== "started") continue;
      each.phase = { kind: "running" };
      const report = (thrown: unknown): void =>
        logThrown(this.#needs.logger, `the extension ${each.name} failed`, thrown);
      inCleanContext(async () => each.hooks.run?.()).catch(report);
    }
  }

  /** An `idle` extension can be started again. */
  async drain(to: "idle" | "drained", deadline: Deadline): Promise<void> {
    const late = new AbortController();
    const drainOne = async (each: Attached): Promise<void> => {
      const { phase, hooks, name } = each;
      if (phase.kind === "drained") return void (await phase.done);
      const done = Promise.resolve()
        .then(() => phase.kind !== "idle" && hooks.drain?.(late.signal))
        .catch((thrown) => logThrown(this.#needs.logger, `the extension ${name} failed to drain`, thrown));
      each.phase = to === "idle" ? { kind: to } : { kind: to, done };
      await done;
    };
    await deadline.meets(Promise.all(this.#all.map(drainOne)));
    late.abort();
    for (const each of this.#all) each.trouble = undefined;
  }

  /** Nothing if none has anything to show. */
  health(): Record<string, object> | undefined {
    const shown = this.#all.flatMap(({ name, hooks }) => {
      try {
        return hooks.health ? [[name, hooks.health()] as const] : [];
      } catch (thrown) {
        logThrown(this.#needs.logger, `the extension ${name} failed to tell its health`, thrown);
        return [];
      }
    });
    return shown.length > 0 ? Object.fromEntries(shown) : undefined;
  }

  #report(attached: Attached, error: HoplineError | undefined, staysReady: boolean): void {
    const { logger, events } = this.#needs;
    const before = attached.trouble?.stall;
    attached.trouble = error && { stall: { role: "publisher", error }, staysReady };
    if (error && error.code !== before?.error.code) logger.error(`hopline: ${error.message}`, { code: error.code });
    if (attached.trouble && !before) events.emit("stalled", attached.trouble.stall);
    if (error || !before) return;
    logger.info(`hopline: the ${attached.name} is no longer stalled.`);
    events.emit("unstalled", before);
  }
}
