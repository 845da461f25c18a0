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
  | "too-many-wildcards"
  | "schema-extra-field"
  | "schema-value-mismatch"
  | "schema-partly-refused"
  | "schema-unlisted-field"
  | "invalid-partitions"
  | "partition-conflict";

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
  "schema-extra-field": "error",
  "schema-value-mismatch": "error",
  "schema-partly-refused": "warning",
  "schema-unlisted-field": "warning",
  "schema-uncertain": "warning",
  "undeclared-keys": "warning",
  "unverified-key": "warning",
  "unmatched-wildcard": "warning",
  "unconsumed-event": "warning",
  "unread-queue": "warning",
  "shared-work-queue": "warning",
  "too-many-wildcards": "warning",
  "invalid-partitions": "error",
  "partition-conflict": "error",
};

/** Every code that a finding may have. */
export const findingCodes = Object.keys(severities) as readonly FindingCode[];

/** Something that `checkTopologies` found wrong, where, and the way out. */
export interface Finding {
  code: FindingCode;
  /** What is wrong, on one line. */
  message: string;
  /** What to do about it, on one line. */
  fix: string;
  /** The key, pattern or name that was probably meant. */
  suggestion?: string;
  /** For a finding about schemas: the service that sends the payload. */
  sender?: string;
  /** For a finding about schemas: the key that the payload is sent under. */
  routingKey?: string;
  /**
   * For a finding about schemas: the path within the payload, such as `lines[].price`. `""` is all of it, and `*` a
   * field that neither schema names.
   */
  field?: string;
  /**
   * A payload that the sender's schema allows and the reader's refuses. Absent if that is uncertain, or past 100,000
   * characters.
   */
  example?: unknown;
  severity: Severity;
  /** The service at fault. For a finding about schemas, that is the reader. */
  service: string;
  /** The index of the service's topology in the list that was checked. */
  topologyIndex: number;
  /** The index in that topology's `endpoints`. Absent, like `endpoint`, when the service itself is at fault. */
  endpointIndex?: number;
  endpoint?: Endpoint;
}

/** A finding without its place. */
export type Problem = Omit<Finding, "severity" | keyof ServiceEndpoint>;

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
