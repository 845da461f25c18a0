import { partitionName } from "../../spec/partition-names.js";
import { quote } from "../../spec/text.js";
import { type HoplineError, PermanentError } from "../base/errors.js";
import type { AttemptOutcome, HandlerRunner } from "../consume/handler-runner.js";
import type { Permits } from "../consume/permits.js";
import type { Reading } from "../consume/reader.js";
import { unchangedProgressOf } from "../consume/settle/forwarder.js";
import type { Settler } from "../consume/settle/settler.js";
import type { UnackedDelivery } from "../consume/unacked-delivery.js";
import { copyOf, isTooLarge, priorityHeader } from "../message/copy.js";
import type { PartitionPlan } from "../plan/partition-plan.js";
import type { PublishChannel } from "../publish/publish-channel.js";
import { partitionOf } from "./assignment.js";

export interface IntakeNeeds {
  /** Counts the attempt of a message that could not be read. */
  readonly runner: Pick<HandlerRunner, "attempt">;
  readonly settler: Pick<Settler, "persistInPlace">;
  readonly channel: Pick<PublishChannel, "send">;
}

/**
 * Takes the handlers' place on a partitioned queue, and copies each message to its partition. A message keeps its key until
 * the confirm, as it would through its handler. So no copy is in flight behind one of its key that the broker may refuse.
 */
export class Intake {
  readonly #needs: IntakeNeeds;
  readonly #queue: string;
  readonly #plan: PartitionPlan;
  #keyless = 0;

  constructor(needs: IntakeNeeds, queue: string, plan: PartitionPlan) {
    this.#needs = needs;
    this.#queue = queue;
    this.#plan = plan;
  }

  async attempt(permits: Permits, reading: Reading): Promise<AttemptOutcome> {
    const { runner, settler } = this.#needs;
    if (reading.error) return runner.attempt(permits, reading);
    const { unacked } = permits;
    const { count } = this.#plan;
    const partition = reading.orderKey === undefined ? this.#keyless++ % count : partitionOf(reading.orderKey, count);
    let error: Error | undefined;
    const forward = (): Promise<void> =>
      this.#forward(unacked, partition).catch((cause) => {
        if (!isTooLarge(cause)) throw cause;
        const why = `Its headers leave no room for those that it needs in a partition of queue ${quote(this.#queue)}.`;
        error = new PermanentError(why, { reason: "headers-too-large", cause });
      });
    const isDone = await settler.persistInPlace(unacked, "forward", forward);
    return { error: isDone ? error : unacked.ended.reason };
  }

  async #forward(unacked: UnackedDelivery, partition: number): Promise<void> {
    const { delivery, origin, ended } = unacked;
    const to = { exchange: "", routingKey: partitionName(this.#queue, partition) };
    // With its priority it would pass earlier messages of its key.
    const publication = copyOf(delivery, to, { ...unchangedProgressOf(unacked), ...priorityHeader(delivery) });
    // Once the delivery is lost, the next intake forwards it, and nothing is sent again from here.
    const message = { routingKey: origin.routingKey, publication, bytes: 0, signal: ended };
    try {
      await this.#needs.channel.send(message);
    } catch (thrown) {
      if ((thrown as HoplineError).code !== "UNROUTABLE") throw thrown;
      const groups = this.#plan.each.slice(partition, partition + 1);
      await this.#needs.channel.send({ ...message, prerequisites: { groups, since: performance.now() } });
    }
  }
}
