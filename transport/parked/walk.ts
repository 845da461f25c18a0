import { quote } from "../../spec/text.js";
import { resolveSettings, type Settings } from "../connection/settings.js";
import { BrokerError, type Delivery } from "../driver/driver.js";
import { requeuesForFree } from "../driver/version.js";
import { HoplineError } from "../errors/errors.js";
import {
  checkBoolean,
  checkFunction,
  checkInteger,
  checkName,
  checkObject,
  checkSignal,
  invalid,
  optional,
} from "../errors/input.js";
import { checkOptions } from "../errors/option-names.js";
import type { Session } from "../link/session.js";
import { visit } from "../link/visit.js";
import { DelayLadder } from "../plan/delay-ladder.js";
import { explainFailure } from "../plan/refusals.js";
import { isThenable } from "../timing/eventually.js";
import { checkCanCopyBack } from "./copy-back.js";
import { describeParked } from "./describe.js";
import { locate } from "./locate.js";
import type { ParkedFilter, ParkedMessage, ParkedOptions } from "./options.js";
import { Shelf, type Taken } from "./shelf.js";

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
export interface Find {
  readonly message: ParkedMessage;
  readonly delivery: Delivery;
  remove(): void;
}

/** Does something with each matching message. */
export interface Visitor {
  /** How many visits may be under way at once. They begin in the queue's order. */
  readonly width: number;
  /** Whether it is sure to remove each message that it visits. */
  readonly removesAll?: boolean;
  /** Tells whether the message counts as done. */
  visit(find: Find): boolean | Promise<boolean>;
}

/**
 * Walks once through what a dead queue holds now, so that a message that is parked again meanwhile is not met twice.
 * Whenever and however the walk ends, the broker keeps every message that was not removed.
 */
export async function walk(
  options: ParkedOptions,
  prepare: (session: Session, settings: Settings) => Visitor,
): Promise<number> {
  if (typeof options !== "object" || options === null) {
    throw new HoplineError("INVALID_OPTION", "The options must be an object with url and queue.");
  }
  checkOptions("The options", options, optionNames);
  const { url, tls, credentials, declare, delayPrefix, onProgress } = options;
  const settings = resolveSettings({
    url,
    tls,
    credentials,
    declare,
    delayPrefix,
    serviceName: "hopline",
    reconnect: false,
  });
  const queue = checkName("queue", options.queue);
  const matches = matcherFor(options.filter ?? {});
  const limit = optional(checkInteger, "limit", options.limit, 0) ?? Number.POSITIVE_INFINITY;
  const signal = optional(checkSignal, "signal", options.signal);
  optional(checkFunction, "onProgress", onProgress);
  const assumeHighLimit = checkBoolean("assumeHighLimit", options.assumeHighLimit ?? false);
  const patienceMs = settings.stallTimeoutMs;

  return visit(settings, "operator", async (session) => {
    let shelf: Shelf | undefined;
    try {
      const dead = await locate(session, queue, new DelayLadder(settings.delayPrefix).orphans);
      const visitor = prepare(session, settings);
      const examine = async ({ delivery, remove }: Taken): Promise<boolean> => {
        const message = describeParked(delivery, dead.owner);
        return matches(message) && visitor.visit({ message, delivery, remove });
      };
      const { connection } = session;
      let checked: Promise<void> | undefined;
      // On a connection of its own, since a broker with an alarm stops reading one that publishes.
      const checkCanCopy = (): Promise<void> => {
        checked ??= visit(settings, "operator", (other) => checkCanCopyBack(other.connection, dead.name, patienceMs));
        return checked;
      };
      const leavesNone = visitor.removesAll && options.filter === undefined && options.limit === undefined;
      if (dead.messages && !leavesNone && !assumeHighLimit && !requeuesForFree(connection.version))
        await checkCanCopy();
      const canCopy = (): Promise<boolean> =>
        checkCanCopy().then(
          () => true,
          () => false,
        );
      shelf = new Shelf(connection, dead, { mayCopy: assumeHighLimit ? async () => false : canCopy, patienceMs });
      const total = await shelf.open();
      let examined = 0;
      let done = 0;
      while (done < limit && !signal?.aborted) {
        const group = await shelf.take(
          Math.min(visitor.width, limit - done),
          options.filter ? undefined : limit - done,
        );
        if (group.length === 0) break;
        // Every visit ends before a failure is thrown, or a confirmed copy would leave its original behind.
        for (const outcome of await Promise.allSettled(group.map(examine))) {
          if (outcome.status === "rejected") throw outcome.reason;
          if (outcome.value) done++;
          onProgress?.({ total, examined: ++examined, done });
        }
      }
      await shelf.finish();
      return done;
    } catch (thrown) {
      throw thrown instanceof BrokerError
        ? explainFailure(thrown, `read the parked messages of ${quote(queue)}`, true)
        : thrown;
    } finally {
      await shelf?.putBack();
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
