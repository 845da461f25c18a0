import type { Arguments, QueueInfo } from "hopline/tck";
import type { Broker } from "./broker.js";
import type { VhostState } from "./vhost.js";

interface ListedPolicy {
  readonly name: string;
  readonly pattern: string;
  readonly "apply-to": string;
  readonly priority: number;
  readonly definition: Arguments;
}

/** Without statistics, RabbitMQ 3 gives only the name of a queue's policy, and nothing of its operator policy. */
export async function withPoliciesInForce(broker: Broker, state: VhostState): Promise<VhostState> {
  const unexplained = [...state.queues.values()].filter((queue) => !queue.effective_policy_definition);
  if (unexplained.length === 0) return state;
  const api = await broker.management();
  const list = (kind: string): Promise<ListedPolicy[]> => api.get([kind, api.vhost]);
  const [ofUsers, ofOperators] = await Promise.all([list("policies"), list("operator-policies")]);
  ofOperators.sort((a, b) => b.priority - a.priority);
  const queues = new Map(state.queues);
  for (const queue of unexplained) {
    const ofUser = ofUsers.find(({ name }) => name === queue.policy);
    const ofOperator = ofOperators.find((policy) => appliesTo(queue, policy));
    queues.set(queue.name, {
      ...queue,
      effective_policy_definition: merged(ofUser?.definition, ofOperator?.definition),
    });
  }
  return { ...state, queues };
}

function appliesTo({ name, type }: QueueInfo, { pattern, "apply-to": kind }: ListedPolicy): boolean {
  try {
    return ["all", "queues", `${type}_queues`, `${type}s`].includes(kind) && new RegExp(pattern).test(name);
  } catch {
    // The broker's patterns are PCRE, of which JavaScript lacks some forms.
    return false;
  }
}

/** Of two numbers the smaller holds, and otherwise the operator's value. */
function merged(ofUser: Arguments = {}, ofOperator: Arguments = {}): Arguments {
  const definition = { ...ofUser };
  for (const [name, value] of Object.entries(ofOperator)) {
    const other = ofUser[name];
    definition[name] = typeof value === "number" && typeof other === "number" ? Math.min(value, other) : value;
  }
  return definition;
}
