import type { QueueInfo } from "hopline/tck";
import type { Broker } from "../../live/broker.js";
import type { DeadQueue } from "../../live/dead/dead-queue.js";
import { deadQueuesIn } from "../../live/dead/survey.js";
import { withPoliciesInForce } from "../../live/policies-in-force.js";
import { readVhost, type VhostState } from "../../live/vhost.js";
import { type BrokerHealth, readBrokerHealth } from "./broker-health.js";
import { type QueueState, readQueueStates } from "./queue-states.js";
import { type Files, type Roster, rosterOf } from "./roster.js";

/** A vhost at one moment. Taking one reads no message. */
export interface Sample extends BrokerHealth {
  readonly takenAt: number;
  readonly live: VhostState;
  readonly roster: Roster;
  readonly states: ReadonlyMap<string, QueueState>;
  readonly deadQueues: ReadonlyMap<QueueInfo, DeadQueue>;
  readonly caveats: readonly string[];
}

const patienceMs = 6000;
const reuseMs = 1000;

/** Takes samples for all tabs together, so that ten cost the broker little more than one. Without a tab it does nothing. */
export class Sampler {
  readonly #broker: Broker;
  readonly #files: Files;
  #latest: Promise<Sample> | undefined;

  constructor(broker: Broker, files: Files) {
    this.#broker = broker;
    this.#files = files;
  }

  /** Rejects if the management API fails. An earlier sample never stands in. */
  current(): Promise<Sample> {
    const expire = (): void => {
      this.#latest = undefined;
    };
    this.#latest ??= this.take().finally(() => setTimeout(expire, reuseMs).unref());
    return this.#latest;
  }

  /** A sample that is shared with no one, and so is not older than the call. */
  async take(): Promise<Sample> {
    const broker = this.#broker;
    const api = await broker.management(patienceMs);
    const [listed, health] = await Promise.all([
      readVhost(broker, { timeoutMs: patienceMs, withRates: true }),
      readBrokerHealth(api),
    ]);
    const takenAt = Date.now();
    const live = await withPoliciesInForce(broker, listed);
    const { states, caveats } = await readQueueStates(broker, live);
    const { blindSpot, hasStatistics } = live;
    if (blindSpot && hasStatistics)
      caveats.push(`Some replicas may be unseen, since ${blindSpot.cause}. ${blindSpot.remedy}.`);
    if (!health.alarms) caveats.push("The broker does not say whether it has an alarm.");
    const deadQueues = deadQueuesIn(broker, live);
    const roster = rosterOf(
      this.#files,
      live,
      [...deadQueues.keys()].map(({ name }) => name),
    );
    return { takenAt, live, roster, states, deadQueues, caveats, ...health };
  }
}
