import { connect } from "amqplib";
import { FaultProxy, startCluster } from "hopline/tck";
import { spreadOf } from "./results.js";
import type { Scenario } from "./scenarios.js";
import type { BrokerUrls } from "./trial.js";

/** A throwaway broker of the kind that a scenario asks for. */
export interface RaceBroker extends BrokerUrls {
  readonly description: string;
  stop(): Promise<void>;
}

export async function startRaceBroker(kind: Scenario["broker"]): Promise<RaceBroker> {
  const size = kind === "cluster" ? 3 : 1;
  const cluster = await startCluster(size);
  const direct = cluster.nodes[0]?.amqpUrl ?? "";
  const proxy = kind === "distant" ? await FaultProxy.start(direct, { delayMs: 2 }) : undefined;
  const raced = proxy?.url ?? direct;
  const roundTrip = `a round trip of ${(await roundTripMs(raced)).toFixed(1)} ms`;
  const stop = async (): Promise<void> => {
    await proxy?.close();
    await cluster.stop();
  };
  return { direct, raced, description: `${size} × RabbitMQ ${cluster.version}, with ${roundTrip}`, stop };
}

async function roundTripMs(url: string): Promise<number> {
  const connection = await connect(url, { noDelay: true });
  const channel = await connection.createChannel();
  const times: number[] = [];
  while (times.length < 101) {
    const startedAt = performance.now();
    await channel.prefetch(1);
    times.push(performance.now() - startedAt);
  }
  await connection.close();
  return spreadOf(times).median;
}
