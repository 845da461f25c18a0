import type { ParkedChangeOptions, ParkedMessage, ParkedOptions, ParkedProgress } from "hopline";
import { deadQueueName } from "../../../spec/retry-names.js";
import { blameCall, reasonOf } from "../../errors.js";
import type { Broker } from "../broker.js";
import { Progress } from "../progress.js";
import { withCounter } from "./counts.js";
import { inTurn } from "./turn.js";

/** How a run through a dead queue went. Its `total` is 0 if it ended before it had examined any message. */
export interface Run extends ParkedProgress {
  /** Why it ended early. What was done until then stands. */
  readonly failure?: unknown;
}

/** What one run is to do. */
export interface RunOptions extends Pick<ParkedOptions, "limit" | "signal"> {
  /** Without one, the broker sends no more than the limit. */
  filter?(message: ParkedMessage): boolean;
  /** Default: the terminal, which is told of a run that takes long. */
  observer?: RunObserver;
  /** Ends the wait for another reader, as `signal` does. */
  stopWaiting?: AbortSignal;
  /** Called once the wait is over. If it rejects, the run fails with that and reads nothing. */
  prepare?(): Promise<unknown>;
}

/** Whoever follows a run. */
export interface RunObserver {
  /** Another reader has the queue. */
  waits(queue: string): void;
  update(progress: ParkedProgress): void;
}

type ChangeRunOptions = RunOptions & Pick<ParkedChangeOptions, "dryRun" | "declare">;

export type Deed = "redrive" | "purge";

/** The parked messages of one queue, or the orphans of one delay ladder. Its runs never reject. */
export class DeadQueue {
  readonly name: string;
  readonly #broker: Broker;
  readonly #options: Pick<ParkedOptions, "assumeHighLimit" | "delayPrefix">;

  constructor(broker: Broker, name: string, assumeHighLimit: boolean, delayPrefix = broker.delayPrefix) {
    this.name = name;
    this.#broker = broker;
    this.#options = { assumeHighLimit, delayPrefix };
  }

  /** How many messages wait in it, if the broker says. Not for orphans. */
  async count(): Promise<number | undefined> {
    const counted = await withCounter(this.#broker, (count) => count(deadQueueName(this.name))).catch(() => undefined);
    return counted?.kind === "absent" ? 0 : counted?.kind === "counted" ? counted.messages : undefined;
  }

  /** Shows each selected message to `see`, and leaves them all in place. */
  browse(options: RunOptions, see: (message: ParkedMessage) => void): Promise<Run> {
    return this.#run(options, async (all) => (await import("hopline")).browseParked(all, see));
  }

  change(deed: Deed, options: ChangeRunOptions): Promise<Run> {
    return this.#run(options, async (all) => (await import("hopline"))[`${deed}Parked`](all));
  }

  async #run(given: ChangeRunOptions, run: (all: ParkedOptions) => Promise<number>): Promise<Run> {
    const terminal = new Progress();
    const { observer = terminal, stopWaiting, prepare, ...options } = given;
    let latest: ParkedProgress = { total: 0, examined: 0, done: 0 };
    const onProgress = (progress: ParkedProgress): void => {
      latest = progress;
      observer.update(progress);
    };
    const work = async (): Promise<number> => {
      await prepare?.();
      return run({ url: this.#broker.url, queue: this.name, ...this.#options, ...options, onProgress }).catch(
        blameCall,
      );
    };
    const inOwnTurn = (): Promise<number> => {
      const turn = { signals: [options.signal, stopWaiting], onWait: () => observer.waits(this.name) };
      // The turn has a connection of its own, which may be the one that the run lacks.
      return inTurn(this.#broker, this.name, turn, work).catch((error) =>
        latest.examined === 0 && reasonOf(error).includes("connection limit") ? work() : Promise.reject(error),
      );
    };
    try {
      const done = await (options.declare === false ? work() : inOwnTurn());
      return { ...latest, done };
    } catch (failure) {
      return { ...latest, failure };
    } finally {
      terminal.clear();
    }
  }
}
