import { quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import { noAnswer } from "../link/inspect-queue.js";
import { countIfPresent } from "./locate.js";
import type { OperatorSession } from "./operator-session.js";
import type { MatchedMessage, ParkedAction } from "./scan.js";

/** Counts what a redrive would send, and fails as it would over a queue that is gone. It declares and sends nothing. */
export function rehearseRedrive(asking: OperatorSession): ParkedAction {
  const exists = new Map([["", false]]);
  const apply = async ({ message: { queue, reason } }: MatchedMessage): Promise<boolean> => {
    if (!exists.has(queue)) {
      const counting = countIfPresent(await asking.open(), queue);
      exists.set(queue, (await asking.wait(counting, (ms) => noAnswer(queue, ms))) !== undefined);
    }
    if (exists.get(queue)) return true;
    if (reason === "orphaned") return false;
    const advice = "Create it first: start the service that owns it, or run its declare().";
    throw new HoplineError("TOPOLOGY_MISSING", `Queue ${quote(queue)} is gone, so a redrive would fail. ${advice}`);
  };
  return { width: 1, apply };
}
