import { readFile } from "node:fs/promises";
import { type Intent, publisherKey } from "../protocol.js";
import { oneLine } from "../runner/evidence.js";
import { KitUsageError } from "../runner/failures.js";
import { violation } from "../schemas/validate.js";
import { isRequirementId, type RequirementId } from "./requirements.js";

export interface DeliverySpec {
  to: string;
  metadata?: Record<string, string>;
  payloadMatch?: object;
  headerMatch?: Record<string, string>;
}

export interface MessageSpec {
  from: string;
  via?: string;
  /** The caller, if this is a response. */
  targetService?: string;
  routingKey: string;
  payload: object;
  customHeaders?: Record<string, string>;
  expectedDeliveries?: DeliverySpec[] | null;
  unexpectedDeliveries?: { to: string; metadataType: string }[];
  responseMessages?: MessageSpec[];
}

export type ProbeSpec = {
  routingKey: string;
  payload: object;
  ceAttributes?: Record<string, string>;
  payloadMatch?: object;
} & ({ direction: "outbound"; publishVia: string; via?: string } | { direction: "inbound"; expectReceivedBy: string });

/** A scenario in gomessaging's format, as scenarios.schema.json defines it. */
export interface ScenarioSpec {
  name: string;
  requirement?: RequirementId;
  transports?: string[];
  services: Record<string, { setups: Intent[] }>;
  messages?: MessageSpec[] | null;
  probeMessages?: ProbeSpec[];
}

export async function readScenarioFile(path: string): Promise<ScenarioSpec[]> {
  let content: unknown;
  try {
    content = JSON.parse((await readFile(path, "utf8")).replace(/^\uFEFF/, ""));
  } catch (cause) {
    throw new KitUsageError(`The scenario file ${path} cannot be read: ${(cause as Error).message}`, { cause });
  }
  return checkScenarios(content, path);
}

export function checkScenarios(content: unknown, path: string): ScenarioSpec[] {
  const problem = violation("scenarios", content);
  const { scenarios } = (problem ? { scenarios: [] } : content) as { scenarios: ScenarioSpec[] };
  const [first] = problem ? [problem] : scenarios.flatMap(danglingReferences);
  if (first) throw new KitUsageError(`The scenario file ${path} is not valid: ${oneLine(first)}.`);
  return scenarios;
}

/** The publisher that a message goes through: the one that it names, or the first of its kind. */
export function publisherFor(
  intents: readonly Intent[],
  message: Pick<MessageSpec, "via" | "targetService">,
): Intent | undefined {
  const publishers = intents.filter(({ direction }) => direction === "publish");
  if (message.via) return publishers.find((intent) => publisherKey(intent) === message.via);
  return publishers.find(({ pattern }) => (pattern === "service-response") === Boolean(message.targetService));
}

export function flatten(messages: ScenarioSpec["messages"]): MessageSpec[] {
  return (messages ?? []).flatMap((message) => [message, ...(message.responseMessages ?? [])]);
}

/** What a schema cannot say: that a scenario uses only the services and publishers which it has. */
function danglingReferences({ name, requirement, services, messages, probeMessages = [] }: ScenarioSpec): string[] {
  const problems: string[] = [];
  const setups = (role: string): Intent[] => (Object.hasOwn(services, role) && services[role]?.setups) || [];
  const publishes = (role: string, message: Pick<MessageSpec, "via" | "targetService">): void => {
    if (!publisherFor(setups(role), message)) problems.push(`has no service "${role}" with a fitting publisher`);
  };
  const consumes = (role: string): void => {
    if (!setups(role).some(({ direction }) => direction === "consume"))
      problems.push(`has no service "${role}" that consumes`);
  };

  if (requirement !== undefined && !isRequirementId(requirement))
    problems.push(`cites the unknown requirement ${requirement}`);
  for (const message of flatten(messages)) {
    publishes(message.from, message);
    for (const { to } of [...(message.expectedDeliveries ?? []), ...(message.unexpectedDeliveries ?? [])]) consumes(to);
  }
  for (const probe of probeMessages) {
    if (probe.direction === "outbound") publishes(probe.publishVia, probe);
    else consumes(probe.expectReceivedBy);
  }
  return problems.map((problem) => `scenario "${name}" ${problem}`);
}
