import { assign } from "./assignment.js";
import type { Notice } from "./notice.js";

/** A replica that has been silent for so many rounds gets no share. */
const silentRounds = 3;
/** A partition that its replica leaves unread for so many rounds is read by anyone. */
const unreadRounds = 2;
const mostReplicas = 1000;

/**
 * Decides which partitions one replica should subscribe to, from what it has heard. Where replicas disagree, two
 * subscribe to one partition, and the broker delivers to one of them.
 */
export class Balance {
  readonly #replica: string;
  readonly #others = new Map<string, { readonly notice: Notice; silent: number }>();
  /** For each partition: how many rounds in a row no other replica has read it. */
  readonly #unread: number[];
  #assigned: { readonly among: string; readonly owners: (string | undefined)[] } | undefined;

  constructor(replica: string, count: number) {
    this.#replica = replica;
    this.#unread = Array.from({ length: count }, () => 0);
  }

  get others(): Notice[] {
    return [...this.#others.values()].map(({ notice }) => notice);
  }

  /** Tells whether its sender is new here. */
  hear(notice: Notice): boolean {
    const isNew = !this.#others.has(notice.replica);
    if (notice.replica === this.#replica || (isNew && this.#others.size >= mostReplicas)) return false;
    if (notice.state === "gone") this.#others.delete(notice.replica);
    else this.#others.set(notice.replica, { notice, silent: 0 });
    return isNew && notice.state !== "gone";
  }

  forgetOthers(): void {
    this.#others.clear();
  }

  /** Time is counted in rounds, so a process that was frozen does not take the others for dead. */
  endRound(): void {
    for (const [replica, other] of this.#others) if (++other.silent > silentRounds) this.#others.delete(replica);
    const read = new Set(this.others.flatMap(({ reads }) => reads));
    for (const [partition, rounds] of this.#unread.entries())
      this.#unread[partition] = read.has(partition) ? 0 : rounds + 1;
  }

  /** It keeps what it reads until the replica that should have it is in line. */
  wanted(own: Omit<Notice, "replica">): Set<number> {
    const owners = this.#owners(own.state === "working");
    const isWanted = (partition: number): boolean => {
      const owner = owners[partition];
      if (owner === this.#replica) return true;
      const readers = this.others.filter(({ reads }) => reads.includes(partition));
      if (own.reads.includes(partition)) return !readers.some(({ replica }) => replica === owner);
      return readers.length === 0 && (this.#unread[partition] ?? 0) > unreadRounds;
    };
    return new Set([...this.#unread.keys()].filter(isWanted));
  }

  #owners(isWorking: boolean): (string | undefined)[] {
    const working = this.others.flatMap(({ replica, state }) => (state === "working" ? [replica] : []));
    if (isWorking) working.push(this.#replica);
    const among = JSON.stringify(working.sort());
    if (this.#assigned?.among !== among) {
      this.#assigned = { among, owners: assign(this.#unread.length, working) };
      // Each gets its time to subscribe.
      this.#unread.fill(0);
    }
    return this.#assigned.owners;
  }
}
