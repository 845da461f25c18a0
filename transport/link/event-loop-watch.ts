/**
 * Notices when this process was too busy to send heartbeats, or frozen, which otherwise looks like a network fault.
 * It reads both clocks, since the monotonic one stands still while a machine is suspended.
 */
export class EventLoopWatch {
  readonly #heartbeatMs: number;
  readonly #timer: NodeJS.Timeout | undefined;
  #tickedAt = performance.now();
  #tickedAtDate = Date.now();
  #lastGapMs = 0;
  #gaps = 0;

  constructor(heartbeatSeconds: number) {
    this.#heartbeatMs = heartbeatSeconds * 1000;
    if (heartbeatSeconds === 0) return;
    this.#timer = setInterval(() => this.#tick(), this.#heartbeatMs / 2).unref();
  }

  /**
   * How often the process has stood still for so long that the broker may have given the connection up. That includes a
   * gap that has only just ended, before any timer has run.
   */
  get gaps(): number {
    if (this.#timer && this.#sinceTickMs >= this.#heartbeatMs) {
      this.#tick();
      // The overdue tick would make the gap look over before `stop` has told of it.
      this.#timer.refresh();
    }
    return this.#gaps;
  }

  /** Stops watching, and returns a sentence about a stall that has just ended, or `""`. */
  stop(): string {
    clearInterval(this.#timer);
    const gapMs = Math.max(this.#lastGapMs, this.#sinceTickMs);
    if (!this.#timer || gapMs < 2 * this.#heartbeatMs) return "";
    return (
      ` The event loop was blocked for ${Math.round(gapMs)} ms, so heartbeats were missed.` +
      " Unless the process was frozen, move the blocking work to a worker thread, or raise the heartbeat option."
    );
  }

  get #sinceTickMs(): number {
    return Math.max(performance.now() - this.#tickedAt, Date.now() - this.#tickedAtDate);
  }

  #tick(): void {
    this.#lastGapMs = this.#sinceTickMs;
    this.#tickedAt = performance.now();
    this.#tickedAtDate = Date.now();
    // The broker allows two heartbeats of silence, and the last frame may have gone out one before the gap.
    if (this.#lastGapMs >= this.#heartbeatMs) this.#gaps++;
  }
}
