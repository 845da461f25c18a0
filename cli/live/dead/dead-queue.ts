import type { ParkedChangeOptions, ParkedMessage, ParkedOptions, ParkedProgress } from "hopline";
import { deadQueueName } from "../../../spec/retry-names.js";
import { type Broker, blameCall } from "../broker.js";
import { Progress } from "../progress.js";
import { withCounter } from "./counts.js";

/** How a run through a dead queue went. Its `total` is 0 if it ended before it had examined any message. */
export interface Run extends ParkedProgress {
  /** Why it ended early. What was done until then stands. */
  readonly failure?: unknown;
}

/** What one run is to do. */
export interface RunOptions extends Pick<ParkedOptions, "limit" | "signal"> {
  /** Without one, the broker sends no more than the limit. */
  filter?(message: ParkedMessage): boolean;
}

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
  async browse(options: RunOptions, see: (message: ParkedMessage) => void): Promise<Run> {
    const { browseParked } = await import("hopline");
    return this.#run((place) => browseParked({ ...place, ...options }, see));
  }

  async change(deed: Deed, options: RunOptions & Pick<ParkedChangeOptions, "dryRun" | "declare">): Promise<Run> {
    const { redriveParked, purgeParked } = await import("hopline");
    return this.#run((place) => (deed === "redrive" ? redriveParked : purgeParked)({ ...place, ...options }));
  }

  async #run(run: (place: ParkedOptions) => Promise<number>): Promise<Run> {
    const progress = new Progress();
    try {
      const onProgress = progress.update.bind(progress);
      const done = await run({ url: this.#broker.url, queue: this.name, ...this.#options, onProgress }).catch(
        blameCall,
      );
      return { ...progress.latest, done };
    } catch (failure) {
      return { ...progress.latest, failure };
    } finally {
      progress.clear();
    }
  }
}
