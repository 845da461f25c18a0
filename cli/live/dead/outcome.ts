import { quote } from "../../../spec/text.js";
import { reasonOf } from "../../errors.js";
import { count, paint } from "../../terminal.js";
import type { Changed, QueueCount } from "./change.js";
import type { Deed } from "./dead-queue.js";
import { summarize } from "./errors-summary.js";
import { errorsText } from "./report.js";

/** All that a redrive or a purge has come to. */
export interface Outcome {
  readonly deed: Deed;
  /** The queue or service, as it was given. */
  readonly name: string;
  readonly isService: boolean;
  readonly dryRun: boolean;
  readonly interrupted: boolean;
  readonly queues: readonly Changed[];
}

const participles = { redrive: "redriven", purge: "purged" } as const;

/** What a person is asked before the deed. */
export function questionFor(deed: Deed, counts: readonly QueueCount[], vhost: string): string {
  const parts = counts.map(({ queue, messages }) => `${count(messages, "parked message")} of ${quote(queue)}`);
  const what = `${new Intl.ListFormat("en").format(parts)} in vhost ${quote(vhost)}`;
  return deed === "purge" ? `Delete ${what} for good?` : `Redrive ${what} all the same?`;
}

export function outcomeRecord({ deed, name, isService, dryRun, interrupted, queues }: Outcome): object {
  const figures = (some: readonly Changed[]): object => {
    const done = sum(some, "done");
    const isUnknown = some.length === 0 || some.some(({ isCounted }) => !isCounted);
    const changed = dryRun ? 0 : done;
    const rehearsed = dryRun && { matched: done, errors: summarize(some.flatMap(({ messages }) => messages)) };
    return { [participles[deed]]: changed, left: isUnknown ? null : sum(some, "total") - changed, ...rehearsed };
  };
  const each = isService && { queues: queues.map((one) => ({ queue: one.queue, ...figures([one]) })) };
  return { queue: name, ...figures(queues), interrupted, ...(dryRun && { dryRun }), ...each };
}

export function outcomeText({ deed, isService, dryRun, queues }: Outcome): string {
  const line = (some: readonly Changed[]): string => {
    const [done, total] = [sum(some, "done"), sum(some, "total")];
    // After a failure, the broker may have done more or less than it confirmed.
    const about = !dryRun && some.some(({ failure, done }) => failure && done > 0) ? "About " : "";
    const left = total > done ? `, ${total - done} left` : "";
    return `${about}${count(done, "message")} ${dryRun ? "would be " : ""}${participles[deed]}${left}\n`;
  };
  const errors = (one: Changed): string => errorsText(summarize(one.messages));
  if (!isService) return line(queues) + queues.map(errors).join("");
  const parts = queues
    .filter(({ total }) => total > 0)
    .map((one) => `${paint("bold", one.queue)}: ${line([one])}${errors(one)}`);
  return parts.length === 1 ? parts.join("") : parts.join("") + line(queues);
}

/** What the command fails with, having said how much was done. */
export function failureOf({ name, isService, dryRun, interrupted, queues }: Outcome, wantsIds: boolean): unknown {
  const failed = queues.filter(({ failure }) => failure);
  if (failed.length > 0 && !isService) return failed[0]?.failure;
  if (failed.length > 0)
    return new Error(failed.map(({ queue, failure }) => `${quote(queue)}: ${reasonOf(failure)}`).join(" "));
  if (interrupted) return undefined;
  if (wantsIds && sum(queues, "matched") === 0) return noMatch(name, sum(queues, "total") > 0);
  const stayed = sum(queues, "matched") - sum(queues, "done");
  if (stayed === 0) return undefined;
  const what = `${count(stayed, "message")} ${dryRun ? "would stay" : "stayed"}, for want of a queue.`;
  return new Error(`${what} Start the service that reads it, or purge.`);
}

export function noMatch(name: string, holdsAny: boolean): Error {
  const held = holdsAny ? "no such parked message" : "no parked message";
  return new Error(`${quote(name)} has ${held}. "hopline dead list" shows what there is.`);
}

function sum(queues: readonly Changed[], figure: "total" | "matched" | "done"): number {
  return queues.reduce((total, each) => total + each[figure], 0);
}
