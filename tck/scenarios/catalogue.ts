import { KitUsageError } from "../runner/failures.js";
import { deliveryScenarios } from "./behaviour/delivery.js";
import { requestScenarios } from "./behaviour/requests.js";
import core from "./core.json" with { type: "json" };
import { fivePhaseScenario } from "./five-phases.js";
import { handshake } from "./handshake.js";
import { type KnownFailures, readKnownFailures } from "./known-failures.js";
import { type Origin, origins, requirement } from "./requirements.js";
import { consumingScenarios } from "./resilience/consuming.js";
import { publishingScenarios } from "./resilience/publishing.js";
import { type Level, levels, type Scenario } from "./scenario.js";
import { checkScenarios, readScenarioFile, type ScenarioSpec } from "./scenario-file.js";
import { readingScenarios } from "./wire/reading.js";
import { routingScenarios } from "./wire/routing.js";
import { writingScenarios } from "./wire/writing.js";

export type Entry = Scenario & { level: Level; known: { reason: string } | undefined };

/** Which scenarios to run, and which of them are expected to fail. */
export interface ScenarioSelection {
  /** Default: all four; or with `scenarioFile` or `scenarios`, `core` alone. */
  levels?: readonly Level[];
  /** Keep the scenarios whose requirement is gomessaging's, or those whose requirement is hopline's. Default: both. */
  origin?: Origin;
  /** A file in gomessaging's format, whose scenarios take the place of the built-in `core` ones. Default: none. */
  scenarioFile?: string;
  /** Such a file's parsed content. `scenarioFile` is then not read, and only names it in errors. Default: none. */
  scenarios?: unknown;
  /** Keep the scenarios whose name holds one of these, in any case, or whose requirement is one. Default: all. */
  filters?: readonly string[];
  /**
   * Scenarios that do not fail the run by failing, and do by passing. They change no verdict. Each excuses its whole
   * scenario, so a new fault there shows only in the report. An entry that matches none is refused. Default: none.
   */
  knownFailures?: KnownFailures;
}

export async function selectScenarios(selection: ScenarioSelection): Promise<Entry[]> {
  const { levels: asked, origin, filters = [], knownFailures = [] } = selection;
  const unknown = asked?.find((level) => !levels.includes(level));
  if (unknown !== undefined) throw new KitUsageError(`"${unknown}" is not a level. Choose from ${levels.join(", ")}.`);
  if (origin !== undefined && !origins.includes(origin)) {
    throw new KitUsageError(`"${origin}" is not an origin. Choose ${origins.join(" or ")}.`);
  }
  const fromFile = (await givenScenarios(selection))?.map(fivePhaseScenario);
  const chosen: readonly Level[] = asked ?? (fromFile ? ["core"] : levels);
  if (fromFile && !chosen.includes("core")) {
    throw new KitUsageError("A scenario file runs as the level core. Add that level, or leave out the file.");
  }

  const builtIn: Record<Level, Scenario[]> = {
    core: [handshake, ...(core.scenarios as unknown as ScenarioSpec[]).map(fivePhaseScenario)],
    wire: [...writingScenarios, ...readingScenarios, ...routingScenarios],
    behaviour: [...deliveryScenarios, ...requestScenarios],
    resilience: [...publishingScenarios, ...consumingScenarios],
  };
  const catalogue = { ...builtIn, core: fromFile ?? builtIn.core };
  const knownOf = readKnownFailures(knownFailures, [...Object.values(builtIn).flat(), ...(fromFile ?? [])]);
  const entries = levels
    .filter((level) => chosen.includes(level))
    .flatMap((level) => catalogue[level].map((scenario) => ({ ...scenario, level, known: knownOf(scenario) })))
    .filter((entry) => origin === undefined || requirement(entry.requirement).origin === origin);
  const scope = `${chosen.join(", ")}${origin ? ` with the origin ${origin}` : ""}`;
  if (origin && entries.length === 0) throw new KitUsageError(`There is no scenario of ${scope}. Choose more levels.`);

  const idle = filters.find((filter) => !entries.some((entry) => matches(entry, filter)));
  if (idle !== undefined) {
    throw new KitUsageError(
      `No scenario of ${scope} matches "${idle}". Give part of a name, or a requirement's number.`,
    );
  }
  return entries.filter((entry) => filters.length === 0 || filters.some((filter) => matches(entry, filter)));
}

async function givenScenarios({ scenarios, scenarioFile }: ScenarioSelection): Promise<ScenarioSpec[] | undefined> {
  if (scenarios !== undefined) return checkScenarios(scenarios, scenarioFile ?? 'in the option "scenarios"');
  return scenarioFile === undefined ? undefined : readScenarioFile(scenarioFile);
}

function matches({ name, requirement }: Scenario, filter: string): boolean {
  return requirement === filter || name.toLowerCase().includes(filter.toLowerCase());
}
