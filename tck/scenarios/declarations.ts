import { publisherKey } from "../protocol.js";
import { RELAYED } from "../runner/excuses.js";
import { adaptersOwn, expectEqual, holds, Mismatch } from "../runner/failures.js";
import { isBuiltIn } from "../runner/lane.js";
import type { Service } from "../runner/service.js";
import type { Stage } from "../runner/stage.js";
import { WITNESS_QUEUE } from "../runner/witness.js";
import {
  type BrokerState,
  bindingLine,
  endpointLine,
  endpointOf,
  ephemeralMask,
  exchangeLine,
  impliedState,
  queueLine,
} from "./implied.js";

const KINDS = ["exchanges", "queues", "bindings"] as const;

/** The service reports the publishers and endpoints that its intents imply, and no others. */
export async function checkTopology(stage: Stage, service: Service): Promise<void> {
  const { name, intents, topology, publisherKeys } = service;
  const publishers = new Set(intents.filter(({ direction }) => direction === "publish").map(publisherKey));
  await stage.check(
    () => expectSameLines(`the publisher keys of ${name}`, [...publishers], [...new Set(publisherKeys)]),
    adaptersOwn("Publisher keys belong to the protocol, and the transport knows nothing of them."),
  );
  await stage.check(() => expectEqual("the service name in the topology", name, topology.serviceName), RELAYED);

  const mask = ephemeralMask([service]);
  const implied = intents.flatMap((intent) => endpointOf(name, intent) ?? []).map(endpointLine);
  const reported = (topology.endpoints ?? []).map((one) =>
    endpointLine({ ...one, queueName: mask(one.queueName ?? "") }),
  );
  await stage.check(() => expectSameLines(`the endpoints of ${name}`, implied, reported), RELAYED);
}

/** Tells whether the vhost comes to hold the exchanges, queues and bindings that the services imply, and no others. */
export async function checkBroker(stage: Stage, services: readonly Service[], limitMs?: number): Promise<boolean> {
  const implied = impliedState(services);
  let actual = implied;
  const compare = (kind: keyof BrokerState): void =>
    expectSameLines(`the ${kind} on the broker`, implied[kind], actual[kind]);
  const look = async (): Promise<void> => {
    actual = await brokerState(stage, ephemeralMask(services));
    KINDS.forEach(compare);
  };
  if (await holds(stage.eventually(look, limitMs))) return true;
  for (const kind of KINDS) await stage.check(() => compare(kind));
  return false;
}

async function brokerState({ management }: Stage, mask: (queue: string) => string): Promise<BrokerState> {
  const [exchanges, queues, bindings] = await Promise.all([
    management.exchanges(),
    management.queues(),
    management.bindings(),
  ]);
  return {
    exchanges: exchanges
      .filter(({ name }) => !isBuiltIn(name))
      .map(({ name, type, durable, auto_delete }) => exchangeLine(name, type, durable, auto_delete)),
    queues: queues
      .filter(({ name }) => !name.startsWith(WITNESS_QUEUE))
      .map(({ name, arguments: given, durable, auto_delete }) =>
        queueLine(mask(name), given["x-queue-type"], given["x-expires"], durable, auto_delete),
      ),
    bindings: bindings
      .filter(({ source, destination }) => source !== "" && !destination.startsWith(WITNESS_QUEUE))
      .map(({ source, destination, routing_key }) => bindingLine(source, mask(destination), routing_key)),
  };
}

/** Compares without regard to order, and reports only the lines that differ. */
export function expectSameLines(subject: string, expected: readonly string[], actual: readonly string[]): void {
  const surplus = [...actual];
  const missing = expected.filter((line) => {
    const index = surplus.indexOf(line);
    if (index >= 0) surplus.splice(index, 1);
    return index < 0;
  });
  if (missing.length + surplus.length === 0) return;
  const matching = expected.length - missing.length;
  const list = (lines: string[]): string => lines.sort().join("\n") || "nothing";
  throw new Mismatch(
    matching > 0 ? `${subject}, apart from ${matching} that match` : subject,
    list(missing),
    list(surplus),
  );
}
