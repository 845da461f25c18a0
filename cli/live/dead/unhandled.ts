import type { ParkedMessage } from "hopline";
import { matchRoutingKey } from "hopline/spec";
import type { BindingInfo, ManagementApi } from "hopline/tck";
import { entryOf } from "../../../spec/maps.js";
import { ownerOfDeadQueue, readLadderName } from "../../../spec/retry-names.js";
import { quote } from "../../../spec/text.js";
import { reasonOf } from "../../errors.js";
import type { Broker } from "../broker.js";
import { readQueueName } from "../names.js";
import { withCounter } from "./counts.js";

/** Why nothing may handle a message if it is redriven now. Messages that share the cause share the sentence. */
export type UnhandledCheck = (message: Pick<ParkedMessage, "queue" | "exchange" | "routingKey" | "reason">) => string[];

const bindingsPatienceMs = 10_000;

/** Asks the broker who reads the queues and, if there is a management API, what they are bound by. */
export async function readUnhandled(
  broker: Broker,
  names: readonly string[],
  api: ManagementApi | undefined,
  remark: (text: string) => void,
): Promise<UnhandledCheck> {
  const queues = names
    .map((name) => ownerOfDeadQueue(name) || name)
    .filter((name) => readLadderName(name)?.step !== "orphans");
  const unread = await withCounter(broker, async (count) => {
    const unread = new Set<string>();
    for (const queue of queues) {
      const counted = await count(queue);
      if (counted.kind === "counted" && counted.consumers === 0) unread.add(queue);
    }
    return unread;
  });
  const findBindings = async (): Promise<BindingInfo[]> => {
    try {
      return api || broker.hasManagementUrl ? await (await broker.management(bindingsPatienceMs)).bindings() : [];
    } catch (error) {
      remark(`Whether the keys are still handled is unknown: ${reasonOf(error)}`);
      return [];
    }
  };
  return unhandledCheck(await findBindings(), unread);
}

/** @param bindings With the default exchange's, which show that a queue exists. */
export function unhandledCheck(bindings: readonly BindingInfo[], unread: ReadonlySet<string>): UnhandledCheck {
  const byQueue = new Map<string, BindingInfo[]>();
  for (const binding of bindings) {
    if (binding.destination_type === "queue") entryOf(byQueue, binding.destination, () => []).push(binding);
  }
  return ({ queue, exchange, routingKey, reason }) => {
    const warnings: string[] = [];
    const key = quote(routingKey);
    if (unread.has(queue)) warnings.push(`No one reads queue ${quote(queue)} now, so what is redriven waits there.`);
    if (isUnbound(queue, exchange, routingKey, byQueue.get(queue)))
      warnings.push(
        `Nothing handles ${key} any more: queue ${quote(queue)} is not bound by it. It will be parked again.`,
      );
    else if (reason === "no-handler")
      warnings.push(`Nothing handled ${key} on queue ${quote(queue)}. Without a new handler, it will be parked again.`);
    return warnings;
  };
}

/** Only a queue that is named after a stream or a request exchange is bound by just the keys that it handles. */
function isUnbound(queue: string, name: string, key: string, bindings: readonly BindingInfo[] | undefined): boolean {
  const type = ["topic", "direct"].find((type) => readQueueName(queue, { name, type }));
  const routes = ({ source, routing_key: pattern }: BindingInfo): boolean =>
    source === name && (type === "topic" ? matchRoutingKey(pattern, key) : pattern === key);
  return type !== undefined && bindings !== undefined && !bindings.some(routes);
}
