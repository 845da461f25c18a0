import { existsSync } from "node:fs";
import { DefaultExchangeName, type Finding, findingCodes } from "hopline/spec";
import { entryOf } from "../../spec/maps.js";
import { WrongCall } from "../errors.js";
import { formatPath, type JsonPath, readJson } from "../input/json.js";
import { requireKnown } from "../suggestion.js";
import { deliver, jsonPieces } from "../terminal.js";

/** What tells one finding from another. Messages and lines are left out, since they change. */
const traits = ["code", "service", "exchange", "queue", "routingKey", "sender", "field"] as const;
type Trait = (typeof traits)[number];

/** Accepts every finding that has the traits which it gives. */
export type Acceptance = { readonly [name in Trait | "reason"]?: string };

/** The findings that a team has looked at and lets pass, as kept in a file. */
export class Accepted {
  readonly #entries: readonly Acceptance[];
  /** For each choice of traits that entries give, those entries by their values. */
  readonly #index = new Map<string, { given: Trait[]; entries: Map<string, Acceptance[]> }>();
  readonly #used = new Set<Acceptance>();

  constructor(entries: readonly Acceptance[]) {
    this.#entries = entries;
    for (const entry of entries) {
      const given = traits.filter((trait) => entry[trait] !== undefined);
      const group = entryOf(this.#index, given.join(), () => ({ given, entries: new Map<string, Acceptance[]>() }));
      entryOf(group.entries, keyOf(entry, given), () => []).push(entry);
    }
  }

  /** Throws `WrongCall` for a malformed file, and for a missing one unless it is about to be written. */
  static async read(file: string, mayBeMissing: boolean): Promise<Accepted> {
    if (existsSync(file)) return new Accepted(entriesIn(file, await readJson(file)));
    if (mayBeMissing) return new Accepted([]);
    throw new WrongCall(`${file}: no such file. Add --update-accepted to write it.`);
  }

  /** Whether an entry accepts the finding. Each that does is then in use. */
  covers(finding: Finding): boolean {
    const own = acceptanceOf(finding);
    const found = [...this.#index.values()].flatMap(({ given, entries }) => entries.get(keyOf(own, given)) ?? []);
    for (const entry of found) this.#used.add(entry);
    return found.length > 0;
  }

  /** The entries that have covered no finding. */
  get unused(): Acceptance[] {
    return this.#entries.filter((entry) => !this.#used.has(entry));
  }

  /** Writes the entries that are in use, as they were, and then one for each of these findings. */
  async write(file: string, added: readonly Finding[]): Promise<void> {
    const kept = this.#entries.filter((entry) => this.#used.has(entry));
    const fresh = new Map(added.map(acceptanceOf).map((entry) => [keyOf(entry, traits), entry]));
    await deliver(jsonPieces({ formatVersion: 1, accepted: [...kept, ...fresh.values()] }), file);
  }
}

function acceptanceOf({ code, service, endpoint, routingKey, sender, field }: Finding): Acceptance {
  const place =
    endpoint?.exchangeName === DefaultExchangeName
      ? { queue: endpoint.queueName }
      : { exchange: endpoint?.exchangeName };
  return { code, service, ...place, routingKey: routingKey ?? endpoint?.routingKey, sender, field };
}

function keyOf(entry: Acceptance, given: readonly Trait[]): string {
  return JSON.stringify(given.map((trait) => entry[trait]));
}

/** A name that is not known is refused: let through, it would quietly widen what its entry accepts. */
function entriesIn(file: string, json: unknown): Acceptance[] {
  const fault = (path: JsonPath, problem: string): WrongCall =>
    new WrongCall(`${file}: ${formatPath(path)} ${problem}`);
  const { formatVersion = 1, accepted } = Object(json);
  if (formatVersion !== 1)
    throw fault(["formatVersion"], "must be 1, the only format that this version of hopline reads");
  if (!Array.isArray(accepted)) throw fault(["accepted"], "must be a list of findings");
  return accepted.map((entry: unknown, index) => {
    const at = ["accepted", index];
    const where = `${file}: ${formatPath(at)}`;
    const fields = Object.entries(typeof entry === "object" && entry !== null && "code" in entry ? entry : {});
    if (fields.length === 0) throw fault(at, 'must be an object with a "code"');
    for (const [name, value] of fields) {
      requireKnown(where, "field", name, [...traits, "reason"]);
      if (typeof value !== "string") throw fault([...at, name], "must be a string");
      if (name === "code") requireKnown(where, "code", value, findingCodes);
    }
    return entry as Acceptance;
  });
}
