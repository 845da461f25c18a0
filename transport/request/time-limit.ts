import { longestTimerMs } from "../base/clock.js";
import { checkDuration } from "../base/input.js";

/** How long one call may take. It is on the wall clock, which the responder can read too. */
export class TimeLimit {
  readonly timeoutMs: number;
  readonly endsAt: number;

  constructor(timeoutMs: unknown) {
    this.timeoutMs = Math.ceil(checkDuration("timeoutMs", timeoutMs, 1));
    this.endsAt = Date.now() + this.timeoutMs;
  }

  get hasPassed(): boolean {
    return Date.now() >= this.endsAt;
  }

  /** A timer may fire a millisecond early, and a caller must not give up while its request can still begin. */
  whenPassed(action: () => void): NodeJS.Timeout {
    return setTimeout(action, Math.min(Math.max(0, this.endsAt - Date.now()) + 1, longestTimerMs));
  }
}
