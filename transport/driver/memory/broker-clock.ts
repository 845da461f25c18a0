import { type Clock, longestTimerMs } from "../../base/clock.js";
import { SortedList } from "./sorted-list.js";

interface Alarm {
  readonly at: number;
  readonly order: number;
  readonly callback: () => void;
  disarm?: () => void;
}

/** A broker's time. It runs by itself until it is stopped, and can be moved ahead either way. */
export class BrokerClock implements Clock {
  readonly #alarms = new SortedList<Alarm>((a, b) => a.at - b.at || a.order - b.order);
  #order = 0;
  #offsetMs = 0;
  #isRunning = true;

  /** In milliseconds from no particular moment. */
  get now(): number {
    // No test runner fakes the uptime, so it never jumps back.
    return this.#offsetMs + (this.#isRunning ? process.uptime() * 1000 : 0);
  }

  get isRunning(): boolean {
    return this.#isRunning;
  }

  after(delayMs: number, callback: () => void): () => void {
    const alarm: Alarm = { at: this.now + delayMs, order: this.#order++, callback };
    this.#alarms.add(alarm);
    this.#arm(alarm, delayMs);
    return () => this.#cancel(alarm);
  }

  setRunning(isRunning: boolean): void {
    if (isRunning === this.#isRunning) return;
    const { now } = this;
    this.#isRunning = isRunning;
    // Whole numbers add up exactly, so a stopped clock reaches an alarm after just the sum of its delays.
    this.#offsetMs = isRunning ? now - process.uptime() * 1000 : Math.ceil(now);
    for (const alarm of this.#alarms.toArray()) this.#arm(alarm, alarm.at - now);
  }

  /** Moves a stopped clock to its next alarm and rings that, or else to the end. Tells whether one rang. */
  stepTowards(end: number): boolean {
    const next = this.#alarms.first;
    const isDue = next !== undefined && next.at <= end;
    this.#offsetMs = Math.max(this.#offsetMs, isDue ? next.at : end);
    if (isDue) this.#ring(next);
    return isDue;
  }

  /** Each alarm has a global timer of its own, so that fake timers ring it on time. */
  #arm(alarm: Alarm, inMs: number): void {
    alarm.disarm?.();
    alarm.disarm = undefined;
    if (!this.#isRunning) return;
    const isFar = inMs > longestTimerMs;
    const timer = setTimeout(
      () => (isFar ? this.#arm(alarm, inMs - longestTimerMs) : this.#ring(alarm)),
      isFar ? longestTimerMs : Math.max(0, Math.ceil(inMs)),
    );
    timer.unref();
    // Fake timers may have come or gone by then, and each kind clears only its own.
    const clear = clearTimeout;
    alarm.disarm = () => clear(timer);
  }

  #ring(alarm: Alarm): void {
    this.#cancel(alarm);
    alarm.callback();
  }

  #cancel(alarm: Alarm): void {
    alarm.disarm?.();
    alarm.disarm = undefined;
    this.#alarms.remove(alarm);
  }
}
