import type { ParkedMessage } from "hopline";
import type { ManagementApi } from "hopline/tck";
import { entryOf } from "../../../spec/maps.js";
import { quote } from "../../../spec/text.js";
import { someOf } from "../../suggestion.js";
import { count } from "../../terminal.js";
import type { DeadQueue } from "./dead-queue.js";

/** The queues that a `dead` command is about. */
export interface Scope {
  readonly kind: "queue" | "service" | "vhost";
  /** As it was given, or the vhost's. */
  readonly name: string;
  readonly targets: readonly Target[];
  /** Why there may be more than this. */
  readonly caveat?: string;
  /** If it is named, or has been found to answer. */
  readonly api?: ManagementApi;
}

export interface Target {
  readonly queue: DeadQueue;
  /** Its name fits the service with a `queueSuffix`, and just as well a service with a longer name. */
  readonly isDoubtful?: boolean;
  /** It bears the service's very name, which also fits a service with a shorter name and a `queueSuffix`. */
  readonly isContested?: boolean;
  /** How many messages a survey has counted in it, if it could. */
  readonly counted?: number;
  /** Why it is not to be read. */
  readonly unread?: string;
  /** Its dead queue, if the statistics show that someone holds messages of it. */
  readonly heldIn?: string;
}

/** Whether the queue may hold another service's messages. */
export function isShared({ isDoubtful, isContested }: Pick<Target, "isDoubtful" | "isContested">): boolean {
  return !!(isDoubtful || isContested);
}

/** Tells a service's messages from others in the queues that may not be its own, by who parked them. */
export class Ownership {
  readonly #scope: Scope;
  readonly #takesUnsigned: boolean;
  /** For each queue, how many messages of each service were left out. `""` is for those that name none. */
  readonly #leftOut = new Map<Target, Map<string, number>>();
  readonly #owned = new Set<Target>();

  /** @param purpose A message that does not say who parked it is shown, but not changed. */
  constructor(scope: Scope, purpose: "show" | "change") {
    this.#scope = scope;
    this.#takesUnsigned = purpose === "show";
  }

  admits(target: Target, { parkedBy }: ParkedMessage): boolean {
    const takesUnsigned = this.#takesUnsigned || !target.isDoubtful;
    if (!isShared(target) || parkedBy === this.#scope.name || (parkedBy === "" && takesUnsigned)) {
      this.#owned.add(target);
      return true;
    }
    const counts = entryOf(this.#leftOut, target, () => new Map<string, number>());
    counts.set(parkedBy, (counts.get(parkedBy) ?? 0) + 1);
    return false;
  }

  /** Whether every message that was seen in it was left out. */
  isForeign(target: Target): boolean {
    return this.#leftOut.has(target) && !this.#owned.has(target);
  }

  /** Throws if the name has turned out to be only the start of other services' names. */
  checkName(): void {
    const { name, targets } = this.#scope;
    if (this.#leftOut.size === 0 || this.#owned.size > 0 || !targets.every((each) => each.isDoubtful)) return;
    const services = new Set([...this.#leftOut.values()].flatMap((counts) => [...counts.keys()]));
    const advice = services.has("") ? this.remarks().join(" ") : `Did you mean ${someOf(services)}?`;
    throw new Error(`No queue is known to belong to a service ${quote(name)}. ${advice}`);
  }

  remarks(): string[] {
    return [...this.#leftOut].flatMap(([{ queue }, counts]) => {
      const unsigned = counts.get("");
      if (!unsigned) return [];
      const what = `Left out: ${count(unsigned, "message")} of ${quote(queue.name)}, which may be another service's queue.`;
      return `${what} Name that queue to take them.`;
    });
  }
}
