import type { Budget } from "../budget.js";
import { entryOf } from "../maps.js";
import type { CharacterSet } from "./characters.js";
import type { Expression } from "./expression.js";

type Form =
  | { readonly kind: "all" | "any"; readonly parts: readonly Condition[] }
  | { readonly kind: "not"; readonly of: Condition }
  | { readonly kind: "character"; readonly set: CharacterSet; readonly rest: Condition }
  | { readonly kind: "behind"; readonly body: Expression }
  | { readonly kind: "repeat"; readonly unrolled: () => Condition };

/** What the rest of a text must be like. */
export type Condition = Form & { readonly id: number };

/** Makes conditions, one object for each, so that an automaton sees when it comes back to a state. */
export class Conditions {
  readonly #made = new Map<string, Condition>();
  readonly #numbers = new Map<Expression, number>();
  readonly #budget: Budget;
  readonly always = this.#make("all ", { kind: "all", parts: [] });
  readonly never = this.#make("any ", { kind: "any", parts: [] });

  constructor(budget: Budget) {
    this.#budget = budget;
  }

  join(kind: "all" | "any", conditions: readonly Condition[]): Condition {
    const decisive = kind === "all" ? this.never : this.always;
    const unique = new Set(conditions.flatMap((each) => (each.kind === kind ? each.parts : each)));
    this.#budget.spend(1 + unique.size / 4);
    if (unique.has(decisive)) return decisive;
    const parts = [...unique].sort((a, b) => a.id - b.id);
    const [only] = parts;
    return only && parts.length === 1 ? only : this.#make(`${kind} ${parts.map(({ id }) => id)}`, { kind, parts });
  }

  not(of: Condition): Condition {
    if (of === this.always) return this.never;
    if (of === this.never) return this.always;
    return of.kind === "not" ? of.of : this.#make(`not ${of.id}`, { kind: "not", of });
  }

  /** That the text goes on with a match of the expression, after which `rest` holds. */
  matching(expression: Expression, rest: Condition): Condition {
    this.#budget.spend();
    switch (expression.kind) {
      case "character":
        return this.#make(`${rest.id} after ${expression.set.source}`, { ...expression, rest });
      case "sequence":
        return expression.parts.reduceRight((after, part) => this.matching(part, after), rest);
      case "choice":
        return this.join(
          "any",
          expression.parts.map((part) => this.matching(part, rest)),
        );
      case "repeat":
        return this.#repeat(expression.body, expression.min, expression.max, rest);
      default: {
        const { kind, body, negated } = expression;
        const seen =
          kind === "ahead"
            ? this.matching(body, this.always)
            : this.#make(`behind ${this.#idOf(body)}`, { kind, body });
        return this.join("all", [negated ? this.not(seen) : seen, rest]);
      }
    }
  }

  /** It is unrolled one round at a time, since the count may be large or endless. */
  #repeat(body: Expression, min: number, max: number, rest: Condition): Condition {
    if (max === 0) return rest;
    let once: Condition | undefined;
    const unrolled = (): Condition => {
      once ??= this.matching(body, this.#repeat(body, Math.max(min - 1, 0), max - 1, rest));
      return min > 0 ? once : this.join("any", [once, rest]);
    };
    return this.#make(`repeat ${this.#idOf(body)} ${min} ${max} ${rest.id}`, { kind: "repeat", unrolled });
  }

  #idOf(expression: Expression): number {
    return entryOf(this.#numbers, expression, () => this.#numbers.size);
  }

  #make(key: string, form: Form): Condition {
    return entryOf(this.#made, key, () => ({ ...form, id: this.#made.size }));
  }
}
