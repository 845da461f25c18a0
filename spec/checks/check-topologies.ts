import type { ServiceEndpoint, TopologyInput } from "../topology/model.js";
import { System } from "../topology/system.js";
import { findConflicts } from "./conflicts.js";
import { emptyServiceName, endpointProblems } from "./endpoint-rules.js";
import { type Finding, findingAt, type Problem } from "./finding.js";
import { Payloads } from "./payloads.js";
import { describeChannel } from "./phrases.js";
import { Reach } from "./reach.js";
import { wildcardProblemAt } from "./wildcard-limit.js";

/**
 * Finds what is wrong with a system, without a broker: broken endpoints, keys with no other end, clashing names, and
 * payloads that their readers would refuse. What cannot be known is a warning, never an error.
 *
 * It takes the topologies to be the whole system, so a service that is left out shows as a missing publisher or server.
 * An endpoint without a schema is not compared. A pair of schemas gives up to ten errors, or else up to 100 warnings,
 * and an endpoint reports its 100 worst pairs.
 *
 * @returns The findings, in the order of the topologies and their endpoints.
 */
export function checkTopologies(topologies: readonly TopologyInput[]): Finding[] {
  const system = new System(topologies);
  const reach = new Reach(
    system,
    topologies.map(({ serviceName }) => serviceName),
  );
  const payloads = new Payloads(system, topologies);

  const findings = findConflicts(system.endpoints);
  topologies.forEach(({ serviceName }, topologyIndex) => {
    if (!serviceName) findings.push(findingAt({ service: "", topologyIndex }, emptyServiceName));
  });
  for (const at of system.endpoints) {
    const undeclared = undeclaredKeys(at, system);
    // Other transports write a plain publisher without a key or a mark, which `validate` refuses though it works.
    const own = endpointProblems(at.endpoint, topologies[at.topologyIndex]?.transport).filter(
      ({ code }) => !(undeclared && code === "missing-routing-key"),
    );
    const wildcards = at.transport === "nats" ? undefined : wildcardProblemAt(at.endpoint);
    for (const problem of [...own, wildcards, undeclared, reach.problemAt(at), ...payloads.problemsAt(at)]) {
      if (problem) findings.push(findingAt(at, problem));
    }
  }
  return findings.sort(
    (a, b) => a.topologyIndex - b.topologyIndex || (a.endpointIndex ?? -1) - (b.endpointIndex ?? -1),
  );
}

function undeclaredKeys(at: ServiceEndpoint, system: System): Problem | undefined {
  const { direction, routingKey, external, exchangeKind } = at.endpoint;
  if (direction !== "publish" || routingKey || external || exchangeKind === "headers") return undefined;
  return {
    code: "undeclared-keys",
    message: `publishes on ${describeChannel(system.channelOf(at))} without declaring its keys, so they cannot be checked`,
    fix: "List them in the publisher's routingKeys option, or give the file an endpoint for each key.",
  };
}
