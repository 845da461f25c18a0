import { quote } from "../../spec/text.js";
import { Chain, type ChainLink } from "../base/chain.js";
import { Changes } from "../base/changes.js";
import { HoplineError } from "../base/errors.js";
import type { OutgoingMessage, PublishFailure } from "./outgoing-message.js";

export interface WindowLimits {
  readonly maxPendingBytes: number;
  readonly publishTimeoutMs: number;
}

/** What the window needs of a publish. */
export interface WindowEntry {
  readonly message: OutgoingMessage;
  errorFor(failure: PublishFailure): HoplineError;
  /** It must have the window `forget` it. */
  abandon(failure: PublishFailure): void;
}

type Timed = { readonly entry: WindowEntry; readonly deadline: number; readonly timer?: NodeJS.Timeout };
export type TimedEntry = ChainLink<Timed>;

/** Bounds what a connection has waiting or unconfirmed, in bytes and in time. */
export class PublishWindow {
  readonly #limits: WindowLimits;
  /** The oldest is the next to expire, so one timer serves all. Only one with a deadline of its own has another. */
  readonly #byDeadline = new Chain<Timed>();
  /** When each of the expected publishes began, but for requests that await a reply. */
  readonly #expectedSince = new Chain<number>();
  readonly #changes = new Changes();
  #state: "idle" | "open" | "flushing" | "closed" = "idle";
  #closedBy: HoplineError | undefined;
  #bytes = 0;
  #expected = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(limits: WindowLimits) {
    this.#limits = limits;
  }

  /** Whether every publish that has begun is settled. */
  get isEmpty(): boolean {
    return this.#byDeadline.size + this.#expected === 0;
  }

  /** Whether a new publish may begin. */
  get isOpen(): boolean {
    return this.#state === "open";
  }

  /** Whether every publish that had begun by then, on the clock of `performance.now()`, is settled. */
  hasSettled(by: number): boolean {
    const [admitted, expected] = [this.#byDeadline.first, this.#expectedSince.first];
    if (expected !== undefined && expected <= by) return false;
    return !admitted || admitted.deadline > by + this.#limits.publishTimeoutMs;
  }

  open(): void {
    this.#state = "open";
  }

  /** Throws unless a new publish may begin. */
  checkOpen(routingKey: string): void {
    if (this.#state !== "open") throw this.#refusal(routingKey);
  }

  /** Makes `flush` wait for a publish that is still in its middleware. */
  async expect<T>(publish: Promise<T>, awaitsReply: boolean): Promise<T> {
    const since = awaitsReply ? undefined : this.#expectedSince.push(performance.now());
    this.#expected++;
    try {
      return await publish;
    } finally {
      if (since) this.#expectedSince.remove(since);
      this.#expected--;
      this.#changes.notify();
    }
  }

  /** Takes room for a publish, and starts its time. Throws if there is none. */
  admit(entry: WindowEntry): TimedEntry {
    const { bytes, routingKey, deadline } = entry.message;
    const { maxPendingBytes, publishTimeoutMs } = this.#limits;
    if (this.#state === "idle" || this.#state === "closed") throw this.#refusal(routingKey);
    if (bytes > maxPendingBytes) {
      const size = `${quote(routingKey)} takes ${bytes} bytes, more than all of maxPendingBytes (${maxPendingBytes})`;
      throw new HoplineError("TOO_LARGE", `${size}. Send less, or raise that.`);
    }
    if (this.#bytes + bytes > maxPendingBytes) {
      throw entry.errorFor({
        why: `maxPendingBytes (${maxPendingBytes}) is used up by messages that await the broker`,
      });
    }
    this.#bytes += bytes;
    this.#timer ??= this.#expireIn(publishTimeoutMs);
    const now = performance.now();
    const timer = deadline === undefined ? undefined : this.#expireOneIn(entry, deadline - now);
    return this.#byDeadline.push({ entry, deadline: now + publishTimeoutMs, timer });
  }

  /** Nobody waits for the publish any longer. */
  forget(link: TimedEntry): void {
    this.#byDeadline.remove(link);
    clearTimeout(link.value.timer);
    if (this.#state === "flushing") this.#changes.notify();
  }

  /** Its bytes have left this process. */
  release(bytes: number): void {
    this.#bytes -= bytes;
  }

  /** Lets no new publish begin, and resolves when those that have begun are settled. */
  flush(): Promise<void> {
    if (this.#state === "open") this.#state = "flushing";
    return this.#changes.until(() => this.isEmpty);
  }

  abandonAll(failure: PublishFailure): void {
    for (let next = this.#byDeadline.first; next; next = this.#byDeadline.first) next.entry.abandon(failure);
  }

  /** Settles what is left. An `idle` window can be opened again. */
  shut(state: "idle" | "closed", cause?: HoplineError): void {
    this.#state = state;
    this.#closedBy = cause;
    this.abandonAll({ why: "the connection closed first", cause });
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#changes.notify();
  }

  #refusal(routingKey: string): HoplineError {
    const notSent = `${quote(routingKey)} was not sent`;
    const cause = this.#closedBy;
    if (this.#state === "idle") return new HoplineError("NOT_SENT", `${notSent}: call start() first.`, { cause });
    const because = cause ? ` ${cause.message}` : "";
    return new HoplineError("CLOSED", `${notSent}: the connection is closed. Make a new one.${because}`, { cause });
  }

  /** The link keeps the process alive for as long as anything can still be sent, so this timer need not. */
  #expireIn(delayMs: number): NodeJS.Timeout {
    return setTimeout(() => {
      const now = performance.now();
      let oldest = this.#byDeadline.first;
      for (; oldest && oldest.deadline <= now; oldest = this.#byDeadline.first) this.#expire(oldest.entry);
      this.#timer = oldest && this.#expireIn(Math.ceil(oldest.deadline - now));
    }, delayMs).unref();
  }

  #expireOneIn(entry: WindowEntry, delayMs: number): NodeJS.Timeout {
    return setTimeout(() => this.#expire(entry), Math.max(0, Math.ceil(delayMs))).unref();
  }

  #expire(entry: WindowEntry): void {
    entry.abandon({ why: `publishTimeoutMs (${this.#limits.publishTimeoutMs}) passed` });
  }
}
