import { oneLine } from "../runner/evidence.js";
import { KitUsageError } from "../runner/failures.js";
import type { Scenario } from "./scenario.js";

/**
 * Scenarios' whole names, and requirements' numbers, which stand for every scenario that cites them. They come as a
 * list, or each with its reason.
 */
export type KnownFailures = readonly string[] | Readonly<Record<string, string>>;

const SHAPES = 'Give a list such as ["5.3", "stalled link"], or reasons such as { "5.3": "No reconnect yet" }.';

/**
 * Gives a function that tells why a scenario is known to fail, if it is. An entry that fits none of `scenarios` is
 * refused, since it would excuse nothing and never be reported.
 */
export function readKnownFailures(
  listed: unknown,
  scenarios: readonly Scenario[],
): (scenario: Scenario) => { reason: string } | undefined {
  const reasons = new Map(entriesOf(listed));
  for (const key of reasons.keys()) {
    if (scenarios.some(({ name, requirement }) => key === name || key === requirement)) continue;
    const part = key.trim().toLowerCase();
    const near = part && scenarios.find(({ name }) => name.toLowerCase().includes(part));
    const advice = near ? `Did you mean "${near.name}"?` : "Give a scenario's whole name, or a requirement's number.";
    throw new KitUsageError(oneLine(`The known failure "${key}" matches no scenario. ${advice}`));
  }
  return ({ name, requirement }) => {
    const reason = reasons.get(name) ?? reasons.get(requirement);
    return reason === undefined ? undefined : { reason };
  };
}

function entriesOf(listed: unknown): [key: string, reason: string][] {
  if (typeof listed !== "object" || listed === null) {
    throw new KitUsageError(`The known failures are neither a list nor an object. ${SHAPES}`);
  }
  return Object.entries(listed).map(([key, value]) => {
    if (typeof value === "string") return Array.isArray(listed) ? [value, ""] : [key, value];
    const culprit = Array.isArray(listed) ? `Known failure number ${Number(key) + 1}` : `The reason for "${key}"`;
    // As numbers, 3.1 and 3.10 would be one requirement.
    throw new KitUsageError(oneLine(`${culprit} is not text in quotes. ${SHAPES}`));
  });
}
