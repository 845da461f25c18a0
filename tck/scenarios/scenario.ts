import type { Capability } from "../protocol.js";
import type { Stage } from "../runner/stage.js";
import type { RequirementId } from "./requirements.js";

/** The groups of scenarios, from the happy path to broken links. */
export const levels = ["core", "wire", "behaviour", "resilience"] as const;
export type Level = (typeof levels)[number];

export interface Scenario {
  name: string;
  requirement: RequirementId;
  /** The scenario is not run against an adapter that lacks one of these. */
  needs?: readonly Capability[];
  /** Why the scenario cannot run on RabbitMQ at all, if that is so. */
  inapplicable?: string;
  /** Has the stage note each `Mismatch`, and throws one after which it cannot go on. */
  run(stage: Stage): Promise<void>;
}
