import { Budget, OverBudget } from "../budget.js";
import { Judge } from "../schema/judge.js";
import { ListedFields } from "../schema/listed-fields.js";
import { type Rule, Rules } from "../schema/rules.js";
import { SchemaReader } from "../schema/schema-reader.js";
import type { JsonSchema } from "../topology/model.js";
import type { Example, Path } from "./demands.js";
import { type Refusal, Refusals } from "./refusals.js";
import { Search } from "./search.js";

/**
 * Which payloads are refused: all that have only the fields which their schema lists, some of those, or only ones with
 * a field that it does not list.
 */
type Extent = "all" | "some" | "unlisted";

/** A way in which a payload that one schema allows is refused by another, or may be. */
export type Mismatch =
  | (Pick<Refusal, "kind" | "path" | "value" | "wants"> & { readonly extent: Extent; readonly example: unknown })
  | { readonly extent: "unknown"; readonly path: Path; readonly about: string };

/** A warning that is left out could hide behind those that a team has accepted, so this is generous. */
const maxWarnings = 100;
/** How often a fault may come up again, as with each bound of one field, before the search for more ends. */
const patience = 5;
/** A second or two of work. */
const maxSteps = 3_000_000;

/** Where the reader's schema refuses a payload that the writer's allows. None means that it takes them all. */
export function findMismatches(written: JsonSchema, read: JsonSchema): Mismatch[] {
  const found: Mismatch[] = [];
  try {
    for (const mismatch of new Comparison(written, read).mismatches()) found.push(mismatch);
  } catch (error) {
    if (!(error instanceof OverBudget)) throw error;
    found.push(unknownOf());
  }
  return found;
}

class Comparison {
  readonly #rules: Rules;
  readonly #search: Search;
  readonly #refusals: Refusals;
  readonly #written: Rule;
  /** What is written, with only the fields that its schema lists. */
  readonly #listed: Rule;
  readonly #read: Rule;

  constructor(written: JsonSchema, read: JsonSchema) {
    const budget = new Budget(maxSteps);
    const rules = new Rules(budget);
    const writer = new SchemaReader(written, rules, budget);
    this.#rules = rules;
    this.#search = new Search(rules, new Judge(budget), budget);
    this.#refusals = new Refusals(this.#search);
    this.#written = writer.ruleOf(written);
    this.#listed = rules.all([this.#written, new ListedFields(writer, rules, budget).of([written])]);
    this.#read = new SchemaReader(read, rules, budget).ruleOf(read);
  }

  *mismatches(): Generator<Mismatch> {
    const refused = this.#rules.not(this.#read);
    const any = this.#find(this.#written, refused);
    if (!any) return;
    const example = this.#find(this.#listed, refused);
    if (!example) yield* mismatchesOf(any, this.#reasonsFor(any), "unlisted").slice(0, 1);
    else if (this.#find(this.#listed, this.#read)) yield* this.#partly(example);
    else yield* this.#wholly(example);
  }

  /** The reasons that apply to every payload. If different payloads fail for different ones, those of the example. */
  #wholly(example: Example): Mismatch[] {
    const refusals = this.#refusals.of(this.#read, example.value);
    const always = refusals.filter(({ cure }) => !this.#find(this.#listed, cure));
    return mismatchesOf(example, always.length > 0 ? always : refusals, "all");
  }

  /** Looks for one example after another, each free of the faults of those before. */
  *#partly(first: Example): Generator<Mismatch> {
    const cures: Rule[] = [];
    const reported: Refusal[] = [];
    for (let example: Example | undefined = first; example && cures.length < patience * (reported.length + 1); ) {
      const refusals = this.#reasonsFor(example);
      if (refusals.length === 0) {
        const path = `${example.doubt?.path}`;
        if (!reported.some((each) => `${each.path}` === path)) yield unknownOf(example);
        return;
      }
      for (const refusal of refusals) {
        cures.push(refusal.cure);
        if (reported.some((earlier) => this.#repeats(refusal, earlier))) continue;
        yield* mismatchesOf(example, [refusal], "some");
        if (reported.push(refusal) === maxWarnings) return;
      }
      example = this.#find(this.#listed, this.#rules.not(this.#read), ...cures);
    }
  }

  /** A recursive type has each of its faults again at every depth. */
  #repeats({ kind, path, through = [] }: Refusal, earlier: Refusal): boolean {
    const recurs = new Set([this.#read, ...through]).size <= through.length;
    return kind === earlier.kind && (recurs ? path.at(-1) === earlier.path.at(-1) : `${path}` === `${earlier.path}`);
  }

  /** None, unless the writer's schema surely allows the example. */
  #reasonsFor({ value, doubt }: Example): Refusal[] {
    return !doubt && this.#search.judge.meets(this.#written, value) ? this.#refusals.of(this.#read, value) : [];
  }

  #find(...rules: Rule[]): Example | undefined {
    return this.#search.find(this.#rules.all(rules));
  }
}

function mismatchesOf(example: Example, refusals: readonly Refusal[], extent: Extent): Mismatch[] {
  if (refusals.length === 0) return [unknownOf(example)];
  return refusals.map(({ kind, path, value, wants }) => ({ kind, path, value, wants, extent, example: example.value }));
}

function unknownOf({ doubt }: Partial<Example> = {}): Mismatch {
  return { extent: "unknown", path: [], about: "schemas this large or involved", ...doubt };
}
