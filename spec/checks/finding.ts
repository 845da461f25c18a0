import type { Endpoint, ServiceEndpoint } from "../topology/model.js";

/** An error is certain to go wrong. A warning may, or cannot be known from the topologies. */
export type Severity = "error" | "warning";

/** Names a kind of finding. Codes are stable; the wording of messages is not. */
export type FindingCode =
  | "empty-service-name"
  | "empty-exchange-name"
  | "missing-queue-name"
  | "missing-routing-key"
  | "invalid-exchange-name"
  | "invalid-routing-key"
  | "name-too-long"
  | "unpublished-key"
  | "unserved-request"
  | "unhandled-key"
  | "shared-queue"
  | "exchange-kind-conflict"
  | "schema-missing-field"
  | "schema-type-mismatch"
  | "schema-uncertain"
  | "undeclared-keys"
  | "unverified-key"
  | "unmatched-wildcard"
  | "unconsumed-event"
  | "unread-queue"
  | "shared-work-queue"
  | "too-many-wildcards";

const severities: Record<FindingCode, Severity> = {
  "empty-service-name": "error",
  "empty-exchange-name": "error",
  "missing-queue-name": "error",
  "missing-routing-key": "error",
  "invalid-exchange-name": "error",
  "invalid-routing-key": "error",
  "name-too-long": "error",
  "unpublished-key": "error",
  "unserved-request": "error",
  "unhandled-key": "error",
  "shared-queue": "error",
  "exchange-kind-conflict": "error",
  "schema-missing-field": "error",
  "schema-type-mismatch": "error",
  "schema-uncertain": "warning",
  "undeclared-keys": "warning",
  "unverified-key": "warning",
  "unmatched-wildcard": "warning",
  "unconsumed-event": "warning",
  "unread-queue": "warning",
  "shared-work-queue": "warning",
  "too-many-wildcards": "warning",
};

/** Something that `checkTopologies` found wrong, where, and the way out. */
export interface Finding {
  code: FindingCode;
  /** What is wrong, on one line. */
  message: string;
  /** What to do about it, on one line. */
  fix: string;
  /** The key, pattern or name that was probably meant. */
  suggestion?: string;
  severity: Severity;
  service: string;
  /** The index of the service's topology in the list that was checked. */
  topologyIndex: number;
  /** The index in that topology's `endpoints`. Absent, like `endpoint`, when the service itself is at fault. */
  endpointIndex?: number;
  endpoint?: Endpoint;
}

/** A finding without its place. */
export type Problem = Pick<Finding, "code" | "message" | "fix" | "suggestion">;

/** Pins a problem to its place. */
export function findingAt(
  {
    service,
    topologyIndex,
    endpointIndex,
    endpoint,
  }: Pick<ServiceEndpoint, "service" | "topologyIndex"> & Partial<ServiceEndpoint>,
  problem: Problem,
): Finding {
  const finding: Finding = { severity: severities[problem.code], ...problem, service, topologyIndex };
  return endpoint ? Object.assign(finding, { endpointIndex, endpoint }) : finding;
}
