/** Notices when this process was too busy to send heartbeats, which otherwise looks like a network fault. */
export class EventLoopWatch {
  readonly #heartbeatMs: number;
  readonly #timer: NodeJS.Timeout | undefined;
  #tickedAt = performance.now();
  #lastGapMs = 0;

  constructor(heartbeatSeconds: number) {
    this.#heartbeatMs = heartbeatSeconds * 1000;
    if (heartbeatSeconds === 0) return;
    this.#timer = setInterval(() => {
      this.#lastGapMs = performance.now() - this.#tickedAt;
      this.#tickedAt += this.#lastGapMs;
    }, this.#heartbeatMs / 2).unref();
  }

  /** Stops watching, and returns a sentence about a stall that has just ended, or `""`. */
  stop(): string {
    clearInterval(this.#timer);
    const gapMs = Math.max(this.#lastGapMs, performance.now() - this.#tickedAt);
    if (!this.#timer || gapMs < 2 * this.#heartbeatMs) return "";
    return (
      ` The event loop was blocked for ${Math.round(gapMs)} ms, so heartbeats were missed.` +
      " Move the blocking work to a worker thread, or raise the heartbeat option."
    );
  }
}
