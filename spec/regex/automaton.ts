import type { Budget } from "../budget.js";
import { entryOf } from "../maps.js";
import { alphabetOf } from "./characters.js";
import { type Condition, Conditions } from "./conditions.js";
import { anyText, type Expression, partsOf, textEnd, textStart } from "./expression.js";

/** For the body of each lookbehind, what would have to follow for it to match. It matches here if nothing has to. */
type Past = ReadonlyMap<Expression, Condition>;

/** All that matters about the text that has been read. */
export interface State {
  readonly id: number;
  readonly rest: Condition;
  readonly past: Past;
  /** Whether the text may end here. */
  readonly accepts: boolean;
  readonly next: Map<string, State | undefined>;
}

/**
 * Recognises the texts that match some patterns and not others. Its states are Brzozowski's derivatives, made as they
 * are reached, so it never backtracks.
 */
export class Automaton {
  readonly start: State;
  readonly #parts: readonly Expression[];
  readonly #conditions: Conditions;
  readonly #budget: Budget;
  readonly #states = new Map<string, State>();

  constructor(required: readonly Expression[], forbidden: readonly Expression[], budget: Budget) {
    const conditions = new Conditions(budget);
    this.#conditions = conditions;
    this.#budget = budget;
    this.#parts = [...required, ...forbidden].flatMap(partsOf);

    const somewhere = (expression: Expression, rest = conditions.always): Condition => {
      const here = conditions.matching(expression, rest);
      return isAnchored(expression) ? here : conditions.matching(anyText, here);
    };
    const end = conditions.matching(textEnd, conditions.always);
    const lookbehinds = this.#parts.flatMap((part) => (part.kind === "behind" ? part.body : []));
    const all = [
      ...required.map((each) => somewhere(each)),
      ...forbidden.map((each) => conditions.not(somewhere(each))),
    ];
    this.start = this.#state(
      conditions.join("all", all),
      new Map(lookbehinds.map((body) => [body, somewhere(body, end)])),
    );
  }

  /** Characters enough to take every path. */
  alphabet(): string[] {
    const sets = new Map(
      this.#parts.flatMap((part) => (part.kind === "character" ? [[part.set.source, part.set]] : [])),
    );
    return alphabetOf([...sets.values()], this.#budget);
  }

  /** A start for each pattern or leading lookahead by itself. Each accepts all that the real start does. */
  partialStarts(): State[] {
    const { rest, past } = this.start;
    return rest.kind === "all"
      ? rest.parts.flatMap((part) => (part.kind === "not" ? [] : this.#state(part, past)))
      : [];
  }

  accepts(text: string): boolean {
    this.#budget.spend(text.length / 20);
    let state: State | undefined = this.start;
    for (const character of text) state &&= this.after(state, character);
    return state?.accepts ?? false;
  }

  /** The state after one more character, or `undefined` where nothing can be accepted any more. */
  after(state: State, character: string): State | undefined {
    if (!state.next.has(character)) {
      const read = (condition: Condition): Condition => this.#read(condition, character, state.past, []);
      const rest = read(state.rest);
      const past = (): Past => new Map([...state.past].map(([body, condition]) => [body, read(condition)]));
      state.next.set(character, rest === this.#conditions.never ? undefined : this.#state(rest, past()));
    }
    return state.next.get(character);
  }

  #state(rest: Condition, past: Past): State {
    return entryOf(this.#states, [rest, ...past.values()].map(({ id }) => id).join(), () => {
      this.#budget.spend(10);
      return { id: this.#states.size, rest, past, accepts: this.#mayEnd(rest, past), next: new Map() };
    });
  }

  #mayEnd(condition: Condition, past: Past): boolean {
    return this.#read(condition, undefined, past, []) === this.#conditions.always;
  }

  /** What remains of a condition after a character. After the text's end, that is `always` or `never`. */
  #read(condition: Condition, character: string | undefined, past: Past, loops: readonly Condition[]): Condition {
    const conditions = this.#conditions;
    switch (condition.kind) {
      case "character":
        return character !== undefined && condition.set.has(character) ? condition.rest : conditions.never;
      case "not":
        return conditions.not(this.#read(condition.of, character, past, loops));
      case "behind":
        return this.#mayEnd(past.get(condition.body) ?? conditions.never, past) ? conditions.always : conditions.never;
      case "repeat":
        // A round that took no character adds nothing.
        if (loops.includes(condition)) return conditions.never;
        return this.#budget.nested(() => this.#read(condition.unrolled(), character, past, [...loops, condition]));
      default: {
        const read = (part: Condition): Condition => this.#read(part, character, past, loops);
        return this.#budget.nested(() => conditions.join(condition.kind, condition.parts.map(read)));
      }
    }
  }
}

/** Whether it can match only at the start, so that a text which begins wrongly is given up at once. */
function isAnchored(expression: Expression): boolean {
  if (expression.kind === "choice") return expression.parts.every(isAnchored);
  if (expression.kind === "sequence") return expression.parts.slice(0, 1).some(isAnchored);
  return expression === textStart;
}
