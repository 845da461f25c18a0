import { checkTopologies, type Finding, type FindingCode, type Topology } from "hopline/spec";
import { WrongCall } from "../errors.js";
import { TopologyFiles } from "./topology-files.js";

/** With one of these in a file, a binding that is in use would look stale. */
const incomplete: readonly FindingCode[] = [
  "empty-service-name",
  "empty-exchange-name",
  "missing-queue-name",
  "missing-routing-key",
];

/** The topologies to compare with a broker. Throws `WrongCall` if there is none, or one is incomplete. */
export async function readAmqpTopologies(paths: string[]): Promise<Topology[]> {
  const input = await TopologyFiles.read(paths);
  const isAmqp = (topology: Topology): boolean => topology.transport !== "nats";
  for (const [topologyIndex, topology] of input.topologies.entries()) {
    const fault = isAmqp(topology) ? firstGapIn(topology) : undefined;
    if (!fault) continue;
    const { file, path } = input.placeOf(topologyIndex, fault.endpointIndex);
    throw new WrongCall(`${file}: ${path}: ${fault.message}. ${fault.fix}`);
  }
  const topologies = input.topologies.filter(isAmqp);
  if (topologies.length === 0) throw new WrongCall(`${paths.join(", ")}: no AMQP topology, only NATS ones`);
  return topologies;
}

/** Each endpoint is checked alone, which spares the cost of matching keys and schemas across a whole system. */
function firstGapIn(topology: Topology): Finding | undefined {
  const gapAmong = (endpoints: Topology["endpoints"]): Finding | undefined =>
    checkTopologies([{ ...topology, endpoints }]).find(({ code }) => incomplete.includes(code));
  const ofService = gapAmong([]);
  if (ofService) return ofService;
  for (const [endpointIndex, endpoint] of topology.endpoints.entries()) {
    const gap = gapAmong([{ ...endpoint, schema: undefined, responseSchema: undefined }]);
    if (gap) return { ...gap, endpointIndex };
  }
  return undefined;
}
