import { existsSync, readFileSync } from "node:fs";
import type { Scenario } from "./scenarios.js";

/** What one process measured in one round. */
export interface Measurement {
  readonly perSecond: number;
  /** User and system time of the whole process, garbage collection included. */
  readonly cpuMicroseconds: number;
  readonly peakMiB: number;
  readonly importMs: number;
  readonly p50Ms?: number;
  readonly p99Ms?: number;
  /** Heap and buffers after a garbage collection, at each tenth of the run. */
  readonly retainedMiB?: readonly number[];
}

type Reading = { readonly atMs: number; readonly cpu: number };

/** Times one round. Its first tenth is left out, since connections open and windows fill then. */
export class Meter {
  readonly #total: number;
  readonly #lead: number;
  readonly #retained: number[] | undefined;
  readonly #latencies: number[] = [];
  readonly #readings: Reading[] = [];
  #counted = 0;

  constructor({ work, count, inFlight, watchesMemory }: Scenario) {
    this.#total = count;
    // A sender's window wider than that would have had its work done before the clock starts, so all of that run counts.
    this.#lead = work !== "consume" && inFlight > count / 10 ? 0 : Math.floor(count / 10);
    this.#retained = watchesMemory ? [] : undefined;
    this.begin();
  }

  /** Starts the clock of a round that counts in full anew, once its client is connected. */
  begin(): void {
    this.#readings.length = 0;
    if (this.#lead === 0) this.#read();
  }

  count(latencyMs?: number): void {
    const counted = ++this.#counted;
    if (latencyMs !== undefined && counted > this.#lead) this.#latencies.push(latencyMs);
    if (counted === this.#lead || counted === this.#total) this.#read();
    if (this.#retained && counted % Math.floor(this.#total / 10) === 0) {
      gc?.();
      const { heapUsed, external } = process.memoryUsage();
      this.#retained.push((heapUsed + external) / 2 ** 20);
    }
  }

  result(importMs: number): Measurement {
    const [from, to] = this.#readings;
    if (!from || !to || this.#counted !== this.#total)
      throw new Error(`${this.#counted} of ${this.#total} messages were counted.`);
    const timed = this.#total - this.#lead;
    const latencies = this.#latencies.sort((a, b) => a - b);
    return {
      perSecond: (timed / (to.atMs - from.atMs)) * 1000,
      cpuMicroseconds: (to.cpu - from.cpu) / timed,
      peakMiB: peakMiB(),
      importMs,
      p50Ms: latencies[Math.floor(latencies.length * 0.5)],
      p99Ms: latencies[Math.floor(latencies.length * 0.99)],
      retainedMiB: this.#retained,
    };
  }

  #read(): void {
    const { user, system } = process.cpuUsage();
    this.#readings.push({ atMs: performance.now(), cpu: user + system });
  }
}

/** The most memory that this process has had. On Linux, `maxRSS` begins at the size of the parent process. */
export function peakMiB(): number {
  const status = existsSync("/proc/self/status") ? readFileSync("/proc/self/status", "utf8") : "";
  return Number(/^VmHWM:\s*(\d+) kB/m.exec(status)?.[1] ?? process.resourceUsage().maxRSS) / 1024;
}
