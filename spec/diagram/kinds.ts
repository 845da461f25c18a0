import type { Endpoint } from "../topology/model.js";

/** The kinds of message, each of which has a colour. */
export const kinds = ["event", "request", "response", "queue"] as const;
export type Kind = (typeof kinds)[number];

/** `mixed` is for a line that stands for several kinds. */
export const colours: Record<Kind | "mixed", string> = {
  event: "#2563eb",
  request: "#c2410c",
  response: "#9333ea",
  queue: "#0f766e",
  mixed: "#475569",
};

const kindsByPattern: Partial<Record<Endpoint["pattern"], Kind>> = {
  "service-request": "request",
  "service-response": "response",
  "queue-publish": "queue",
};

export function kindOf({ pattern }: Endpoint): Kind {
  return kindsByPattern[pattern] ?? "event";
}

/** Whether what the endpoint sends are responses. */
export function answers({ pattern, direction }: Endpoint): boolean {
  return pattern === "service-request" && direction === "consume";
}

/** The stream or service that an exchange is named after. */
export function channelName(exchange: string): string {
  return exchange.replace(/\.(topic\.exchange|direct\.exchange\.request|headers\.exchange\.response)$/, "");
}

/** Such as "16 partitions", or `""` for none. */
export function partitionsNote(partitions: number | undefined): string {
  return partitions ? `${partitions} ${partitions === 1 ? "partition" : "partitions"}` : "";
}
