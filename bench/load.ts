import type { Client } from "./clients/client.js";
import type { Meter } from "./meter.js";
import type { Scenario } from "./scenarios.js";
import { keyOfHandler, orders, routingKey } from "./workload.js";

/** The work of each kind of scenario, the same for every client. Each fails if a message is missing or repeated. */
export const loads: Record<Scenario["work"], (client: Client, scenario: Scenario, meter: Meter) => Promise<unknown>> = {
  publish: (client, scenario, meter) => publish(client, scenario, meter),
  consume: async (client, scenario, meter) => (await consume(client, scenario, meter)).done,
  async both(client, scenario, meter) {
    const { done } = await consume(client, scenario, meter);
    return Promise.all([done, publish(client, scenario)]);
  },
  async request(client, scenario, meter) {
    const call = await client.caller?.();
    const order = orders(scenario.bodyBytes);
    await keepInFlight(scenario, async (n) => {
      const startedAt = performance.now();
      if ((await call?.(order(n)))?.n !== n) throw new Error(`Request ${n} did not get its own reply.`);
      meter.count(performance.now() - startedAt);
    });
  },
};

export async function publish(client: Client, scenario: Scenario, meter?: Meter): Promise<void> {
  const { bodyBytes, handlers } = scenario;
  const send = await client.publisher();
  const order = orders(bodyBytes);
  meter?.begin();
  await keepInFlight(scenario, async (n) => {
    await send(order(n), handlers ? keyOfHandler(n % handlers) : routingKey);
    meter?.count();
  });
}

async function consume(client: Client, { count, slow }: Scenario, meter: Meter): Promise<{ done: Promise<void> }> {
  const seen = new Uint8Array(count);
  let remaining = count;
  let finish: (n: number) => void;
  const done = new Promise<void>((resolve, reject) => {
    finish = (n) => {
      if (seen[n] !== 0) return reject(new Error(`Message ${n} came twice, or was never sent.`));
      seen[n] = 1;
      meter.count();
      if (--remaining === 0) setImmediate(resolve);
    };
  });
  await client.consume(({ n }) => {
    const waitMs = slow ? n % 6 : 0;
    return waitMs === 0 ? finish(n) : new Promise((resolve) => setTimeout(() => resolve(finish(n)), waitMs));
  });
  return { done };
}

export async function keepInFlight(
  { count, inFlight }: Pick<Scenario, "count" | "inFlight">,
  work: (n: number) => Promise<void>,
): Promise<void> {
  let next = 0;
  const worker = async (): Promise<void> => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: Math.min(inFlight, count) }, worker));
}
