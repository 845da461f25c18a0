import type { Headers } from "hopline/spec";
import type { BindingInfo } from "hopline/tck";
import { quote } from "../../../spec/text.js";
import type { Declared } from "../declared.js";
import { readQueueName } from "../names.js";
import type { Counts, VhostState } from "../vhost.js";
import { doubtAbout } from "./doubts.js";
import { type Drift, restart } from "./finding.js";

export function* missingBindings(declared: Declared, live: VhostState): Iterable<Drift> {
  const fulfilled = new Set(live.bindings.flatMap((binding) => declared.fulfilledBy(binding)));
  for (const binding of declared.bindings) {
    const { service, source: exchange, to, destination, key: routingKey } = binding;
    // A missing end is reported as such.
    const hasEnds = live.exchanges.has(exchange) && (to === "queue" ? live.queues : live.exchanges).has(destination);
    if (fulfilled.has(binding) || !hasEnds) continue;
    const message = `${to} ${quote(destination)} is not bound to ${routeOf(exchange, routingKey, binding.arguments)}`;
    const queue = to === "queue" ? destination : undefined;
    yield { code: "missing-binding", service, exchange, queue, routingKey, message, fix: restart };
  }
}

/** Work queues and external queues are passed over: any service may bind those. */
export function* extraBindings(declared: Declared, live: VhostState, counts: Counts): Iterable<Drift> {
  for (const binding of live.bindings) {
    const { source: exchange, destination: queue, routing_key: routingKey } = binding;
    const own = binding.destination_type === "queue" ? declared.queues.get(queue) : undefined;
    const service = own?.ownExchange ? own.service : formerOwnerOf(binding, declared, live);
    if (service === undefined || declared.fulfilledBy(binding).length > 0) continue;
    const message = `queue ${quote(queue)} is bound to ${routeOf(exchange, routingKey, binding.arguments)}, which the files do not declare`;
    const at = { service, exchange, queue, routingKey, message };
    if (own?.ownExchange && own.ownExchange !== exchange) {
      const fix = "The service did not make this binding, so it is never pruned. Unbind it if no one wants it.";
      yield { code: "foreign-binding", ...at, fix };
      continue;
    }
    const doubt = doubtAbout(binding, service, !!own?.ownExchange, live, counts);
    if (doubt) {
      const fix = `It is not pruned, since ${doubt.cause}. ${doubt.remedy ?? "Unbind it if you are sure."}`;
      yield { code: "stale-binding", ...at, fix, ...(doubt.isPassing && { awaitsStatistics: true }) };
    } else yield { code: "stale-binding", ...at, fix: "Remove it with --prune.", prunable: binding };
  }
}

/** The service, among those given, that a queue is named after although it does not consume it. */
export function formerOwnerOf(binding: BindingInfo, declared: Declared, live: VhostState): string | undefined {
  const exchange = live.exchanges.get(binding.source);
  if (!exchange || binding.destination_type !== "queue" || declared.queues.get(binding.destination)?.isConsumed) return;
  const name = readQueueName(binding.destination, exchange);
  return name !== undefined && declared.services.has(name) ? name : undefined;
}

function routeOf(exchange: string, key: string | undefined, match: Headers = {}): string {
  const terms = [key !== undefined && quote(key), Object.keys(match).length > 0 && JSON.stringify(match)].filter(
    Boolean,
  );
  return `${quote(exchange)}${terms.length > 0 ? ` by ${terms.join(" and ")}` : ""}`;
}
