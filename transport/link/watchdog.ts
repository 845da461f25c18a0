import { quote } from "../../spec/text.js";
import { inCleanContext } from "../base/clean-context.js";
import type { Emits } from "../base/emitter.js";
import { HoplineError } from "../base/errors.js";
import type { Log } from "../base/logger.js";
import type { Role, Stall } from "./events.js";

/** What keeps a publisher or a consumer from the work that it has. */
export interface Wait {
  /** As it reads after "is stalled:". */
  readonly why: string;
  readonly cause?: unknown;
  /** How long it may last without progress. Default: `stallTimeoutMs`. */
  readonly patienceMs?: number;
  /** Changes as the wait gets nearer to its end. That starts its time anew, but does not end a stall. */
  readonly step?: unknown;
  /** Whether another node might do better. */
  readonly suspectsNode?: boolean;
  /** Called, in place of a report, when the patience is used up. */
  recover?(): void;
}

/** One way in which a publisher or a consumer can stand still. */
export interface Check {
  readonly role: Role;
  /** The consumer's queue. */
  readonly queue?: string;
  /** Who stands still, as it begins a sentence. */
  readonly subject: string;
  /** A number that changes with each piece of progress. */
  progress(): number;
  /** Nothing if it has no work, or rightly leaves the work alone. It may ask the broker, and answer at a later call. */
  wait(times: IdleTimes): Wait | undefined;
}

/** A check of the consumer of a queue. */
export function consumerCheck(queue: string, check: Pick<Check, "progress" | "wait">): Check {
  return { role: "consumer", queue, subject: `The consumer of queue ${quote(queue)}`, ...check };
}

export interface IdleTimes {
  /** Since this check's latest progress. */
  readonly idleMs: number;
  /** Since the latest progress of any check on the same TCP connection. */
  readonly silentMs: number;
}

/** What the watchdog needs of a link. */
export interface WatchedLink {
  /** Whether it is up and not blocked. If not, the link itself says so. */
  readonly isUsable: boolean;
  readonly address: { readonly label: string };
  leave(why: string): void;
}

export interface WatchdogOptions {
  readonly stallTimeoutMs: number;
  readonly links: Readonly<Record<Role, WatchedLink>>;
  readonly logger: Log;
  readonly events: Emits<Record<"stalled" | "unstalled", Stall>>;
}

type Watch = { progress: number; idleMs: number; waitedMs: number; wait?: Wait; stall?: Stall };

/** A connection that still serves others is given up only so many times later than a silent one. */
const busyLinkFactor = 3;

/**
 * Notices whatever has work and makes no progress, reports it, and leaves a node that may be to blame.
 *
 * Time is counted in ticks. So a process that was frozen, or too busy to read its sockets, does not blame the broker.
 */
export class Watchdog {
  readonly #options: WatchdogOptions;
  readonly #watches = new Map<Check, Watch>();
  /** Each move to another node that does not help doubles the time before the next. */
  readonly #links = { publisher: { silentMs: 0, moves: 0 }, consumer: { silentMs: 0, moves: 0 } };
  #timer: NodeJS.Timeout | undefined;

  constructor(options: WatchdogOptions) {
    this.#options = options;
  }

  get stalls(): Stall[] {
    return [...this.#watches.values()].flatMap(({ stall }) => stall ?? []);
  }

  /** Watches until the returned function is called. */
  add(check: Check): () => void {
    const watch: Watch = { progress: check.progress(), idleMs: 0, waitedMs: 0 };
    this.#watches.set(check, watch);
    return () => {
      this.#watches.delete(check);
      this.#endStall(check, watch);
    };
  }

  start(): void {
    const tickMs = Math.min(1000, Math.ceil(this.#options.stallTimeoutMs / 10));
    this.#timer ??= inCleanContext(() => setInterval(() => this.tick(tickMs), tickMs).unref());
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    for (const [check, { progress }] of this.#watches) this.#watches.set(check, { progress, idleMs: 0, waitedMs: 0 });
  }

  /** Looks at one check now, for a cause that is known at once. */
  review(check: Check): void {
    const watch = this.#watches.get(check);
    if (watch) this.#look(check, watch, 0);
  }

  tick(elapsedMs: number): void {
    for (const link of Object.values(this.#links)) link.silentMs += elapsedMs;
    for (const [check, watch] of this.#watches) this.#look(check, watch, elapsedMs);
    this.#moveIfDue("publisher");
    this.#moveIfDue("consumer");
  }

  #look(check: Check, watch: Watch, elapsedMs: number): void {
    const { links, stallTimeoutMs } = this.#options;
    const link = this.#links[check.role];
    const progress = check.progress();
    const hasProgressed = progress !== watch.progress;
    watch.progress = progress;
    watch.idleMs = hasProgressed ? 0 : watch.idleMs + elapsedMs;
    if (hasProgressed) link.silentMs = 0;

    const wait = check.wait({ idleMs: watch.idleMs, silentMs: link.silentMs });
    const goesOn = watch.wait && watch.wait.step === wait?.step && !hasProgressed && links[check.role].isUsable;
    watch.waitedMs = wait && goesOn ? watch.waitedMs + elapsedMs : 0;
    watch.wait = wait;
    if (hasProgressed || !wait) this.#endStall(check, watch);
    if (!wait || watch.stall || watch.waitedMs < (wait.patienceMs ?? stallTimeoutMs)) return;
    if (wait.recover) {
      watch.waitedMs = 0;
      wait.recover();
    } else this.#beginStall(check, watch, wait);
  }

  #beginStall({ role, queue, subject }: Check, watch: Watch, { why, cause }: Wait): void {
    const known = cause instanceof HoplineError ? cause : undefined;
    const message = `${subject} is stalled: ${why}.${known ? ` ${known.message}` : ""}`;
    const error = new HoplineError(known?.code ?? "UNAVAILABLE", message, { cause, retryable: known?.retryable });
    const stall: Stall = { role, ...(queue !== undefined && { queue }), error };
    watch.stall = stall;
    this.#options.logger.error(`hopline: ${message}`, { ...(queue !== undefined && { queue }), code: error.code });
    this.#options.events.emit("stalled", stall);
  }

  #endStall({ subject }: Check, watch: Watch): void {
    const { stall } = watch;
    if (!stall) return;
    watch.stall = undefined;
    this.#options.logger.info(`hopline: ${subject} is no longer stalled.`);
    this.#options.events.emit("unstalled", stall);
  }

  #moveIfDue(role: Role): void {
    const { links, stallTimeoutMs } = this.#options;
    const link = this.#links[role];
    const suspects = [...this.#watches.values()].filter(
      ({ stall, wait }) => stall?.role === role && wait?.suspectsNode,
    );
    if (suspects.length === 0) link.moves = 0;
    const factor = 2 ** link.moves * (link.silentMs < stallTimeoutMs ? busyLinkFactor : 1);
    const due = suspects.find(({ waitedMs, wait }) => waitedMs >= factor * (wait?.patienceMs ?? stallTimeoutMs));
    if (!due) return;
    link.moves++;
    for (const watch of suspects) watch.waitedMs = 0;
    const why = `its node made no progress for ${stallTimeoutMs * factor} ms`;
    const isSilent = Object.values(this.#links).every(({ silentMs }) => silentMs >= stallTimeoutMs);
    // The publishers would learn the same of that node only once the first handler had waited for them.
    if (role === "consumer" && isSilent && links.publisher.address.label === links.consumer.address.label) {
      links.publisher.leave(why);
    }
    links[role].leave(why);
  }
}
