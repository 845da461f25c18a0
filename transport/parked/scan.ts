import { ladderName } from "../../spec/retry-names.js";
import { quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import { isThenable } from "../base/eventually.js";
import {
  checkBoolean,
  checkFunction,
  checkInteger,
  checkName,
  checkObject,
  checkSignal,
  invalid,
  optional,
} from "../base/input.js";
import { shieldLogger } from "../base/logger.js";
import { checkOptions } from "../base/option-names.js";
import { BrokerError, type Delivery } from "../driver/driver.js";
import { requeuesForFree } from "../driver/version.js";
import { type BrokerSettings, resolveBrokerSettings } from "../link/broker-settings.js";
import { withOwnSession } from "../link/own-session.js";
import { explainFailure } from "../link/refusals.js";
import type { Session } from "../link/session.js";
import { checkCanCopyBack } from "./copy-back.js";
import { DeadQueueReader, type Taken } from "./dead-queue-reader.js";
import { describeParked } from "./describe.js";
import { locate } from "./locate.js";
import type { ParkedFilter, ParkedMessage, ParkedOptions } from "./options.js";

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

/**
 * Reads once through what a dead queue holds now, so that a message that is parked again meanwhile is not met twice.
 * Whenever and however that ends, the broker keeps every message that was not removed.
 */
export async function scanDeadQueue(
  options: ParkedOptions,
  prepare: (session: Session, settings: BrokerSettings) => ParkedAction,
): Promise<number> {
  if (typeof options !== "object" || options === null) {
    throw new HoplineError("INVALID_OPTION", "The options must be an object with url and queue.");
  }
  checkOptions("The options", options, optionNames);
  const { url, tls, credentials, declare, delayPrefix, onProgress } = options;
  const broker = { url, tls, credentials, declare, delayPrefix, reconnect: false };
  const settings = resolveBrokerSettings(broker, "hopline", shieldLogger(console));
  const queue = checkName("queue", options.queue);
  const matches = matcherFor(options.filter ?? {});
  const limit = optional(checkInteger, "limit", options.limit, 0) ?? Number.POSITIVE_INFINITY;
  const signal = optional(checkSignal, "signal", options.signal);
  optional(checkFunction, "onProgress", onProgress);
  const assumeHighLimit = checkBoolean("assumeHighLimit", options.assumeHighLimit ?? false);
  const patienceMs = settings.stallTimeoutMs;

  return withOwnSession(settings, "operator", async (session) => {
    let reader: DeadQueueReader | undefined;
    try {
      const dead = await locate(session, queue, ladderName(settings.delayPrefix, "orphans"));
      const action = prepare(session, settings);
      const examine = async ({ delivery, remove }: Taken): Promise<boolean> => {
        const message = describeParked(delivery, dead.owner);
        return matches(message) && action.apply({ message, delivery, remove });
      };
      const { connection } = session;
      let checked: Promise<void> | undefined;
      // On a connection of its own, since a broker with an alarm stops reading one that publishes.
      const checkCanCopy = (): Promise<void> => {
        checked ??= withOwnSession(settings, "operator", (other) =>
          checkCanCopyBack(other.connection, dead.name, patienceMs),
        );
        return checked;
      };
      const leavesNone = action.removesAll && options.filter === undefined && options.limit === undefined;
      if (dead.messages && !leavesNone && !assumeHighLimit && !requeuesForFree(connection.version))
        await checkCanCopy();
      const canCopy = (): Promise<boolean> =>
        checkCanCopy().then(
          () => true,
          () => false,
        );
      reader = new DeadQueueReader(connection, dead, {
        mayCopy: assumeHighLimit ? async () => false : canCopy,
        patienceMs,
      });
      const total = await reader.open();
      let examined = 0;
      let done = 0;
      while (done < limit && !signal?.aborted) {
        const group = await reader.take(
          Math.min(action.width, limit - done),
          options.filter ? undefined : limit - done,
        );
        if (group.length === 0) break;
        // Every action ends before a failure is thrown, or a confirmed copy would leave its original behind.
        for (const outcome of await Promise.allSettled(group.map(examine))) {
          if (outcome.status === "rejected") throw outcome.reason;
          if (outcome.value) done++;
          onProgress?.({ total, examined: ++examined, done });
        }
      }
      await reader.finish();
      return done;
    } catch (thrown) {
      throw thrown instanceof BrokerError
        ? explainFailure(thrown, `read the parked messages of ${quote(queue)}`, true)
        : thrown;
    } finally {
      await reader?.putBack();
    }
  });
}

/** A misspelt field, a missing value or a promise would match everything, and a purge would then take it all. */
function matcherFor(filter: NonNullable<ParkedOptions["filter"]>): (message: ParkedMessage) => boolean {
  if (typeof filter === "function") {
    return (message) => {
      const answer = filter(message);
      if (!isThenable(answer)) return answer;
      Promise.resolve(answer).catch(() => {});
      throw new HoplineError(
        "INVALID_OPTION",
        "filter returned a promise. It must answer at once, with true or false.",
      );
    };
  }
  const wanted = Object.entries(checkObject("filter", filter));
  if (wanted.some(([field, value]) => !["id", "type", "reason"].includes(field) || typeof value !== "string")) {
    throw invalid("filter", "a function, or text under id, type and reason", filter);
  }
  return (message) => wanted.every(([field, value]) => message[field as keyof ParkedFilter] === value);
}
