import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { isDeepStrictEqual } from "node:util";
import { quote } from "../../spec/text.js";
import type { Changes } from "../base/changes.js";
import { inCleanContext } from "../base/clean-context.js";
import { Deadline } from "../base/deadline.js";
import { HoplineError } from "../base/errors.js";
import type { Log } from "../base/logger.js";
import { soon } from "../base/soon.js";
import type { Attacher, AttacherNeeds, DesiredState } from "../consume/attacher.js";
import type { ConsumerChannel } from "../consume/consumer-channel.js";
import type { QueueAttacher } from "../consume/queue-consumer.js";
import type { Links } from "../link/link.js";
import { explainFailure } from "../link/refusals.js";
import type { Session } from "../link/session.js";
import type { PartitionsHealth } from "../message/consumer.js";
import type { PartitionPlan } from "../plan/partition-plan.js";
import { Balance } from "./balance.js";
import { explainCount } from "./count-check.js";
import type { Notice } from "./notice.js";
import { NoticeBoard } from "./notice-board.js";
import { Partition } from "./partition.js";
import { retire } from "./retire.js";

/** What differs among the attachers of one partitioned queue. */
export type AttacherHooks = Pick<AttacherNeeds, "desired" | "prepare" | "onAttached">;

export interface PartitionedNeeds {
  /** What the queue's consumer wants of each partition that it reads. */
  desired(): DesiredState | undefined;
  attachIntake(hooks: AttacherHooks): Attacher;
  attachPartition(partition: number, hooks: AttacherHooks): Attacher;
  flushBatches(channel: ConsumerChannel): void;
  readonly links: Links;
  readonly declare: boolean;
  /** Whether notices can be lost, and replicas die unannounced. In process neither happens. */
  readonly needsRounds: boolean;
  /** Called in each round, and with `false` when they end. */
  onRound(isActive: boolean): void;
  readonly changes: Changes;
  readonly logger: Log;
}

const roundMs = 1000;
const largestIntakePrefetch = 1000;

/** Attaches one replica to a partitioned queue: to the intake, and to its share of the partitions. */
export class PartitionedAttacher implements QueueAttacher {
  readonly #needs: PartitionedNeeds;
  readonly #queue: string;
  readonly #plan: PartitionPlan;
  readonly #replica = `${hostname().slice(0, 64)}:${process.pid}:${randomBytes(3).toString("hex")}`;
  readonly #balance: Balance;
  readonly #board: NoticeBoard;
  readonly #intake: Attacher;
  readonly #partitions: readonly Partition[];
  #phase: "starting" | "working" | "retiring" | "retired" = "starting";
  #rounds: NodeJS.Timeout | undefined;
  #retirement: AbortController | undefined;
  #posted: Notice | undefined;
  #isReviewDue = false;
  #roundsUnheard = 0;

  constructor(needs: PartitionedNeeds, queue: string, plan: PartitionPlan) {
    const review = (): void => this.#reviewSoon();
    this.#needs = needs;
    this.#queue = queue;
    this.#plan = plan;
    this.#balance = new Balance(this.#replica, plan.count);
    this.#board = new NoticeBoard(queue, plan, needs.links, (notice) => this.#hear(notice));
    this.#intake = needs.attachIntake({
      desired: () => this.#desiredOfIntake(),
      prepare: (session) => this.#join(session),
      onAttached: review,
    });
    const attach = (number: number): Partition =>
      new Partition(
        number,
        (limited) => needs.attachPartition(number, { desired: () => limited(needs.desired()), onAttached: review }),
        review,
      );
    this.#partitions = plan.each.map((_, number) => attach(number));
  }

  get error(): HoplineError | undefined {
    return this.#attachers.find(({ error }) => error)?.error;
  }

  get hasFailed(): boolean {
    return this.#attachers.some(({ hasFailed }) => hasFailed);
  }

  get hasDeclared(): boolean {
    return this.#intake.hasDeclared;
  }

  get isDeclared(): boolean {
    return this.#intake.isDeclared;
  }

  get isWorking(): boolean {
    return this.#attachers.some(({ isWorking }) => isWorking);
  }

  /** After the start, a partition that it is only taking over does not count against it. */
  get isAttached(): boolean {
    const isFine = ({ isWanted, attacher }: Partition): boolean => !isWanted || attacher.isAttached || !attacher.error;
    return this.#phase !== "starting" && this.#intake.isAttached && this.#partitions.every(isFine);
  }

  get retiring(): ConsumerChannel[] {
    return this.#attachers.flatMap(({ retiring }) => retiring);
  }

  get partitions(): PartitionsHealth {
    const { others } = this.#balance;
    const isOwned = ({ number, attacher: { channel } }: Partition): boolean =>
      channel?.subscribedWith !== undefined &&
      (channel.subscription.wasDeliveredTo || !others.some(({ reads }) => reads.includes(number)));
    const owned = this.#partitions.filter(isOwned).map(({ number }) => number);
    const elsewhere = others.map(({ replica, reads }) => ({
      replica,
      owned: reads.filter((each) => !owned.includes(each)),
    }));
    return { count: this.#plan.count, replica: this.#replica, owned, others: elsewhere };
  }

  get #attachers(): Attacher[] {
    return [this.#intake, ...this.#partitions.map(({ attacher }) => attacher)];
  }

  align(): void {
    if (this.#needs.needsRounds && this.#needs.desired()) {
      this.#rounds ??= inCleanContext(() => setInterval(() => this.#endRound(), roundMs).unref());
    }
    for (const attacher of this.#attachers) attacher.align();
    this.#reviewSoon();
  }

  /** The others line up for its partitions at once, and the broker lets them in when its handlers have ended. */
  async release(deadline: Deadline): Promise<void> {
    const released = [this.#intake.release(deadline), ...this.#partitions.map((each) => each.release(deadline))];
    if (this.#phase !== "retired") this.#phase = "starting";
    this.#retirement?.abort(new HoplineError("CLOSED", `The consumer of queue ${quote(this.#queue)} has stopped.`));
    clearInterval(this.#rounds);
    this.#rounds = undefined;
    this.#needs.onRound(false);
    const goodbye = this.#posted && this.#board.post({ replica: this.#replica, state: "gone", reads: [] });
    this.#posted = undefined;
    await Promise.all(released);
    await deadline.goodbye().meets(Promise.resolve(goodbye).then(() => this.#board.close()));
    this.#balance.forgetOthers();
  }

  /** Stops forwarding, works off the partitions and deletes them. If it rejects, the replica works on as before. */
  async retirePartitions(): Promise<void> {
    const { session } = this.#needs.links.consumer;
    const { channel } = this.#intake;
    if (this.#phase === "retired") return;
    if (this.#phase !== "working" || !session || !channel || !this.#needs.desired()?.limit) {
      const why = "Call it once, after start(), on a consumer that is connected and not paused";
      throw new HoplineError("UNAVAILABLE", `The partitions of queue ${quote(this.#queue)} are not retired. ${why}.`);
    }
    const isEmpty = ({ isRead, attacher }: Partition): boolean =>
      isRead && attacher.channel?.held === 0 && !attacher.channel.subscription.change;
    const retirement = new AbortController();
    this.#retirement = retirement;
    this.#phase = "retiring";
    this.align();
    try {
      await retire(this.#queue, this.#plan, {
        session,
        signal: retirement.signal,
        others: () => this.#balance.others.map(({ replica }) => replica),
        flushBatches: () => {
          for (const { attacher } of this.#partitions) if (attacher.channel) this.#needs.flushBatches(attacher.channel);
        },
        isIdle: () => channel.gate.isEmpty && this.#partitions.every(isEmpty),
        leavePartitions: async () => {
          this.#phase = "retired";
          await Promise.all(this.#partitions.map((each) => each.release(new Deadline(30_000))));
        },
      });
    } catch (thrown) {
      this.#phase = retirement.signal.aborted ? "starting" : "working";
      this.align();
      throw explainFailure(thrown, `retire the partitions of queue ${quote(this.#queue)}`, true);
    }
  }

  /** Forwarding is no handler, so a short pause of this replica does not stop the others. */
  #desiredOfIntake(): DesiredState | undefined {
    const desired = this.#needs.desired();
    if (!desired) return undefined;
    const prefetch = Math.max(desired.prefetch, Math.min(desired.prefetch * this.#plan.count, largestIntakePrefetch));
    const forwards = desired.mode === "subscribed" && this.#phase !== "retiring" && this.#phase !== "retired";
    return { ...desired, prefetch, limit: forwards ? prefetch : 0 };
  }

  async #join(session: Session): Promise<void> {
    try {
      if (this.#needs.declare) await session.declarer.ensure(this.#plan.guard, performance.now());
      if (this.#needs.desired()) await this.#board.listen(session);
    } catch (thrown) {
      throw await explainCount(session, this.#queue, this.#plan.count, thrown as HoplineError);
    }
  }

  #hear(notice: Notice): void {
    if (notice.replica === this.#replica) this.#roundsUnheard = 0;
    else {
      // A newcomer need not wait a round to learn of this one.
      if (this.#balance.hear(notice)) this.#posted = undefined;
      this.#reviewSoon();
    }
  }

  #endRound(): void {
    const { links, logger } = this.#needs;
    const { session } = links.consumer;
    this.#needs.onRound(true);
    if (!session || !this.#intake.isDeclared || this.#phase === "retired") return;
    this.#balance.endRound();
    this.#posted = undefined;
    this.#review();
    // Its own notices come back to it, unless something on their way is gone.
    if (!links.publisher.isUsable || ++this.#roundsUnheard % 5 !== 0) return;
    const queue = this.#queue;
    const effect = "Order is kept, but the partitions may be spread unevenly: see docs/partitions.md#balance";
    logger.warn(`hopline: this replica of queue ${quote(queue)} cannot reach the others. ${effect}.`, { queue });
    this.#join(session).catch(() => {});
  }

  #reviewSoon(): void {
    if (!this.#isReviewDue) soon(() => this.#review());
    this.#isReviewDue = true;
  }

  #review(): void {
    const desired = this.#needs.desired();
    this.#isReviewDue = false;
    if (!desired || !this.#intake.isDeclared || this.#phase === "retired") return;
    const state = desired.mode === "subscribed" ? "working" : "away";
    const readNow = (): number[] => this.#partitions.filter(({ isRead }) => isRead).map(({ number }) => number);
    const wanted = this.#balance.wanted({ state, reads: readNow() });
    for (const partition of this.#partitions) partition.want(wanted.has(partition.number));

    const notice: Notice = { replica: this.#replica, state, reads: readNow() };
    if (!isDeepStrictEqual(notice, this.#posted)) void this.#board.post(notice);
    this.#posted = notice;
    if (this.#phase !== "starting") return;
    if (this.#partitions.every(({ isWanted, isRead }) => !isWanted || isRead)) this.#phase = "working";
    this.#needs.onRound(true);
    this.#needs.changes.notify();
  }
}
