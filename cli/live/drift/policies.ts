import { ownerOfDeadQueue } from "../../../spec/retry-names.js";
import { quote } from "../../../spec/text.js";
import type { Declared } from "../declared.js";
import { failsOverSlowly, type Harm, harmfulSettings } from "../keeping.js";
import { intakeOf } from "../partitions.js";
import type { VhostState } from "../vhost.js";
import type { Drift } from "./finding.js";

/** Each reads after "by which it". */
const harms: Readonly<Record<Harm, string>> = {
  loss: "can lose messages",
  order: "holds returned messages back, so that later ones pass them and a listing misses them",
  stall: "can leave delayed messages untaken, and so stall the delay ladder for every service",
  key: "replaces routing keys: delayed events then need a running service, other programs get delayed queue messages under that key, and the first release of hopline parks its retries and loses its delayed events",
  copies: "dead-letters a copy of each event that the first release of hopline delays",
};

export function* harmfulPolicies(declared: Declared, live: VhostState): Iterable<Drift> {
  for (const info of live.queues.values()) {
    const { name: queue } = info;
    const own = declared.queues.get(intakeOf(queue, live.partitions) ?? queue);
    const ownerName = ownerOfDeadQueue(queue);
    const owner = ownerName === undefined ? undefined : declared.queues.get(ownerName);
    const role = owner?.isConsumed ? "keeping" : own?.isConsumed ? "consumed" : live.ladders.roleOf(queue);
    const found = role ? [...harmfulSettings(info, role, live.version)] : [];
    if (found.length === 0) continue;
    const effects = found.map(([harm, settings]) => `${settings.join(", ")}, by which it ${harms[harm]}`);
    const message = `a policy gives queue ${quote(queue)} ${effects.join("; and ")}`;
    const spared = role === "consumed" ? "the queues that hopline reads" : "dead queues and the delay ladder";
    const fix = `Narrow the policy's pattern, so that it leaves out ${spared}.`;
    yield { code: "harmful-policy", service: (owner ?? own)?.service ?? "", queue, message, fix };
  }
}

export function* slowFailovers(declared: Declared, live: VhostState): Iterable<Drift> {
  for (const { service, name } of declared.consumedQueues) {
    const infos = [name, ...(live.partitions.get(name)?.queues ?? [])].flatMap((each) => live.queues.get(each) ?? []);
    const queue = infos.find((info) => failsOverSlowly(info, live.version))?.name;
    if (queue === undefined) continue;
    const message = `queue ${quote(queue)} has no policy that shortens its wait, by default a minute, when its consumer's node dies`;
    const fix = "Set consumer-disconnected-timeout to 2000 in its policy: see docs/operations.md#failover.";
    yield { code: "slow-failover", service, queue, message, fix };
  }
}
