import { ladderName } from "../../spec/retry-names.js";
import { quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import { checkBoolean, checkFunction, checkInteger, checkName, checkSignal, optional } from "../base/input.js";
import { LimitedLog } from "../base/limited-log.js";
import { checkOptions } from "../base/option-names.js";
import { BrokerError, type Delivery } from "../driver/driver.js";
import { requeuesForFree } from "../driver/version.js";
import { type BrokerSettings, resolveBrokerSettings } from "../link/broker-settings.js";
import { noAnswer } from "../link/inspect-queue.js";
import { explainFailure } from "../link/refusals.js";
import { checkPublishing } from "./check-publishing.js";
import { checkCanCopyBack } from "./copy-back.js";
import { DeadQueueReader, type Taken } from "./dead-queue-reader.js";
import { describeLazily } from "./describe.js";
import { matcherFor } from "./filter.js";
import { locate } from "./locate.js";
import { Interrupted, OperatorSession } from "./operator-session.js";
import type { ParkedChangeOptions, ParkedMessage } from "./options.js";

const optionNames = [
  "url",
  "queue",
  "filter",
  "limit",
  "onProgress",
  "signal",
  "tls",
  "credentials",
  "declare",
  "delayPrefix",
  "assumeHighLimit",
] as const;

/** How long an aborted run waits for a silent broker to take its messages back. Leaving sooner counts against them. */
const graceMs = 2000;

/** One matching message, held unacknowledged. Unless it is removed, it goes back to its place. */
export interface MatchedMessage {
  readonly message: ParkedMessage;
  readonly delivery: Delivery;
  remove(): void;
}

/** Does something with each matching message. */
export interface ParkedAction {
  /** How many messages it may work on at once. It begins them in the queue's order. */
  readonly width: number;
  /** Whether it is sure to remove each message that it is given. */
  readonly removesAll?: boolean;
  /** Tells whether the message counts as done. */
  apply(match: MatchedMessage): boolean | Promise<boolean>;
}

type Prepare = (publishing: OperatorSession, settings: BrokerSettings) => ParkedAction | Promise<ParkedAction>;

/**
 * Reads once through what a dead queue holds now, so that a message that is parked again meanwhile is not met twice.
 * Whenever and however that ends, the broker keeps every message that was not removed.
 *
 * @param rehearse For an action that changes something: what stands in for it in a dry run.
 */
export async function scanDeadQueue(
  options: ParkedChangeOptions,
  perform: Prepare,
  rehearse?: Prepare,
): Promise<number> {
  if (typeof options !== "object" || options === null) {
    throw new HoplineError("INVALID_OPTION", "The options must be an object with url and queue.");
  }
  checkOptions("The options", options, rehearse ? [...optionNames, "dryRun"] : optionNames);
  const { url, tls, credentials, declare, delayPrefix, onProgress } = options;
  const broker = { url, tls, credentials, declare, delayPrefix, reconnect: false };
  const settings = resolveBrokerSettings(broker, "hopline", new LimitedLog(console));
  const queue = checkName("queue", options.queue);
  const matches = matcherFor(options.filter ?? {});
  const limit = optional(checkInteger, "limit", options.limit, 0) ?? Number.POSITIVE_INFINITY;
  const signal = optional(checkSignal, "signal", options.signal) ?? new AbortController().signal;
  optional(checkFunction, "onProgress", onProgress);
  const assumeHighLimit = checkBoolean("assumeHighLimit", options.assumeHighLimit ?? false);
  const prepare = rehearse && optional(checkBoolean, "dryRun", options.dryRun) ? rehearse : perform;
  if (signal.aborted) return 0;

  let reader: DeadQueueReader | undefined;
  let action: ParkedAction | undefined;
  let done = 0;
  const interruption = { signal, graceMs: (): number => (reader ? graceMs : 0) };
  // Two connections, since a broker with an alarm stops reading one that publishes, and could take nothing back on it.
  const reading = new OperatorSession(settings, interruption);
  const publishing = new OperatorSession(settings, interruption);
  try {
    const session = await reading.open();
    const { connection } = session;
    const locating = locate(session, queue, ladderName(settings.delayPrefix, "orphans"));
    const dead = await reading.wait(locating, (ms) => noAnswer(queue, ms));
    const isReturnFree = requeuesForFree(connection.version);
    if (dead.messages) {
      action = await prepare(publishing, settings);
      const leavesNone = action.removesAll && options.filter === undefined && options.limit === undefined;
      if (!leavesNone && !assumeHighLimit && !isReturnFree)
        await checkCanCopyBack(publishing, dead.name, connection.version);
    }
    const mayCopy = async (): Promise<boolean> => {
      try {
        return !assumeHighLimit && !(await checkPublishing(publishing));
      } catch (thrown) {
        if (isReturnFree) return false;
        throw thrown;
      }
    };
    reader = new DeadQueueReader(connection, dead, { mayCopy, session: reading, signal });
    const total = await reader.open();
    for (let examined = 0; total > 0 && done < limit && !signal.aborted; ) {
      // A queue may hold messages though it had reported none.
      action ??= await prepare(publishing, settings);
      const group = await reader.take(Math.min(action.width, limit - done), options.filter ? undefined : limit - done);
      if (group.length === 0 || signal.aborted) break;
      const begun = action;
      const examine = async ({ delivery, remove }: Taken): Promise<boolean> => {
        const message = describeLazily(delivery, dead.owner);
        return matches(message) && begun.apply({ message, delivery, remove });
      };
      // Every action ends before a failure is thrown, or a confirmed copy would leave its original behind.
      const outcomes = await Promise.allSettled(group.map(examine));
      for (const outcome of outcomes.filter((each) => each.status === "fulfilled")) {
        if (outcome.value) done++;
        onProgress?.({ total, examined: ++examined, done });
      }
      const failure = outcomes.find((each) => each.status === "rejected");
      if (failure) throw failure.reason;
    }
    await reader.finish();
    return done;
  } catch (thrown) {
    // Such an action has done nothing until the queue has the removal.
    if (thrown instanceof Interrupted) return done - ((action?.removesAll && reader?.unstoredRemovals) || 0);
    throw thrown instanceof BrokerError
      ? explainFailure(thrown, `read the parked messages of ${quote(queue)}`, true)
      : thrown;
  } finally {
    await reader?.putBack();
    await Promise.all([reading.close(), publishing.close()]);
  }
}
