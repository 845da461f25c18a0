/** Whose rule a requirement is: `gomessaging` only if its specification states it, or its kit checks it. */
export type Origin = "gomessaging" | "hopline";
export const origins: readonly Origin[] = ["gomessaging", "hopline"];

/** A numbered requirement of docs/specification.md. */
export interface Requirement {
  id: string;
  /** Whose rule it is. */
  origin: "gomessaging" | "hopline";
  /** Breaking a MUST fails a run. Breaking a SHOULD gives a warning. */
  strength: "MUST" | "SHOULD";
  title: string;
}

const table = {
  "1.1": ["gomessaging", "MUST", "The adapter speaks protocol version 1"],
  "1.2": ["gomessaging", "MUST", "A scenario passes its five phases"],

  "2.1": ["gomessaging", "MUST", "An event reaches the services that subscribe to its key"],
  "2.2": ["gomessaging", "MUST", "Each subscribing service gets a copy"],
  "2.3": ["gomessaging", "MUST", "A custom stream has an exchange of its own"],
  "2.4": ["gomessaging", "MUST", "An ephemeral consumer has a short-lived queue"],
  "2.5": ["gomessaging", "MUST", "A queue suffix gives a separate queue"],
  "2.6": ["gomessaging", "MUST", "A service's keys on one stream share a queue"],
  "2.7": ["gomessaging", "MUST", "Wildcards match words"],
  "2.8": ["gomessaging", "MUST", "A request reaches its target service"],
  "2.9": ["gomessaging", "MUST", "A response reaches its caller alone"],
  "2.10": ["gomessaging", "MUST", "A queue publisher sends to a queue that it does not declare"],
  "2.11": ["hopline", "SHOULD", "A queue consumer reads what a queue publisher sends"],
  "2.12": ["gomessaging", "MUST", "A caller's headers reach the handler"],
  "2.13": ["hopline", "MUST", "A queue suffix works on a custom stream too"],

  "3.1": ["gomessaging", "MUST", "Attributes travel as cloudEvents: headers"],
  "3.2": ["gomessaging", "MUST", "Each event has a new UUID of version 4"],
  "3.3": ["gomessaging", "MUST", "The time is RFC 3339 in UTC"],
  "3.4": ["hopline", "MUST", "Messages are persistent JSON"],
  "3.5": ["hopline", "MUST", "A caller's attributes win"],
  "3.6": ["gomessaging", "MUST", "Three attribute prefixes are read"],
  "3.7": ["hopline", "SHOULD", "The prefix ce_ is read"],
  "3.8": ["gomessaging", "SHOULD", "A message without attributes is delivered"],
  "3.9": ["gomessaging", "MUST", "The handler is told where a message came from"],
  "3.10": ["hopline", "MUST", "Topic matching is the broker's"],
  "3.11": ["hopline", "MUST", "Text outside ASCII survives"],
  "3.12": ["hopline", "MUST", "Large payloads survive"],
  "3.13": ["hopline", "MUST", "Durable queues and exchanges have exact arguments"],
  "3.14": ["gomessaging", "MUST", "Each ephemeral queue has a name of its own, and expires"],
  "3.15": ["hopline", "MUST", "The service header routes responses"],
  "3.16": ["hopline", "MUST", "A queue publisher routes by CC"],
  "3.17": ["gomessaging", "MUST", "An unparsable body is not requeued"],
  "3.18": ["gomessaging", "SHOULD", "Events name their data's content type"],
  "3.19": ["hopline", "SHOULD", "Ephemeral queues have exact arguments"],

  "4.1": ["gomessaging", "MUST", "A handled message is acknowledged"],
  "4.2": ["gomessaging", "MUST", "No acknowledgement precedes the handler's end"],
  "4.3": ["gomessaging", "MUST", "A failed message comes again"],
  "4.4": ["hopline", "MUST", "A retry reaches the failing queue alone"],
  "4.5": ["gomessaging", "MUST", "Messages wait for a stopped service"],
  "4.6": ["hopline", "MUST", "Replicas compete, and take over"],
  "4.7": ["gomessaging", "MUST", "An ephemeral queue belongs to one process, and goes away"],
  "4.8": ["gomessaging", "SHOULD", "Trace context is carried"],
  "4.9": ["gomessaging", "MUST", "A handler's result is sent back"],
  "4.10": ["hopline", "MUST", "An awaited request gets its own reply"],
  "4.11": ["hopline", "MUST", "An awaited request times out and expires"],
  "4.12": ["hopline", "MUST", "A responder honours reply-to"],
  "4.13": ["hopline", "SHOULD", "A responder's failure goes back at once"],

  "5.1": ["hopline", "MUST", "No publish succeeds before the broker's confirm"],
  "5.2": ["hopline", "MUST", "A publish that the broker refuses fails"],
  "5.3": ["hopline", "MUST", "A publisher survives a cut link"],
  "5.4": ["hopline", "MUST", "A consumer survives a cut link"],
  "5.5": ["hopline", "MUST", "Topology is declared again after an outage"],
  "5.6": ["hopline", "MUST", "A stalled link is replaced"],
  "5.7": ["hopline", "MUST", "A deleted queue comes back"],
  "5.8": ["hopline", "SHOULD", "A poison message neither blocks nor spins"],
  "5.9": ["hopline", "MUST", "A message out of attempts is kept"],
  "5.10": ["hopline", "MUST", "Closing under load loses and repeats nothing"],
} as const satisfies Record<string, readonly [Requirement["origin"], Requirement["strength"], string]>;

export type RequirementId = keyof typeof table;

export function isRequirementId(id: string): id is RequirementId {
  return Object.hasOwn(table, id);
}

export function requirement(id: RequirementId): Requirement {
  const [origin, strength, title] = table[id];
  return { id, origin, strength, title };
}

/** Every requirement, in the order of the specification. */
export const requirements: readonly Requirement[] = Object.keys(table).filter(isRequirementId).map(requirement);
