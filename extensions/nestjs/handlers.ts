import type { ModulesContainer } from "@nestjs/core";
import { type ConsumerMark, marksOf, nameOf, noteProvided } from "./consumer-marks.js";
import { type Member, membersOf, prototypeOf } from "./internals.js";

/** A decorated method of one provider or controller. */
export interface FoundHandler extends Member {
  /** Such as `"Billing.onOrder"`. */
  readonly name: string;
  readonly prototype: object;
  readonly mark: ConsumerMark;
}

/** The handlers of an application. An instance that is provided under several tokens counts once. */
export function handlersIn(modules: ModulesContainer): FoundHandler[] {
  const isMadeByNest = ({ wrapper }: Member): number => Number(!wrapper.isNotMetatype);
  const members = membersOf(modules, ["providers", "controllers"]).filter(({ wrapper }) => !wrapper.isAlias);
  const seen = new Set<unknown>();
  return members
    .toSorted((a, b) => isMadeByNest(b) - isMadeByNest(a))
    .flatMap((member) => {
      const identity = member.wrapper.instance ?? member.wrapper;
      const prototype = seen.has(identity) ? null : prototypeOf(member.wrapper);
      seen.add(identity);
      if (!prototype) return [];
      return marksOf(prototype).map((mark) => ({ ...member, name: nameOf(prototype, mark.method), prototype, mark }));
    });
}

/** A class that a test has put a stand-in for is still its token, and counts as provided. */
export function noteHandlersProvided(modules: ModulesContainer): void {
  for (const { wrapper } of membersOf(modules, ["providers", "controllers"])) {
    noteProvided(prototypeOf(wrapper));
    if (typeof wrapper.token === "function") noteProvided(wrapper.token.prototype);
  }
}
