import { setTimeout as sleep } from "node:timers/promises";
import { type Channel, connect } from "amqplib";
import { make as makeHopline } from "./clients/hopline.js";
import type { Contestant } from "./contestant.js";
import { publish } from "./load.js";
import type { Measurement } from "./meter.js";
import type { ClientName, Scenario } from "./scenarios.js";
import { events, queueArguments, requests, routingKey } from "./workload.js";

export interface BrokerUrls {
  /** For setting a round up. */
  readonly direct: string;
  /** For the client that is timed. */
  readonly raced: string;
}

/** Runs one client through one round on a fresh queue, and checks what is left in it afterwards. */
export async function runTrial(
  { direct, raced: url }: BrokerUrls,
  scenario: Scenario,
  client: Contestant,
  responder?: Contestant,
): Promise<Measurement> {
  const { work, count } = scenario;
  const { exchange, queue } = work === "request" ? requests : events;
  const connection = await connect(direct, { noDelay: true });
  try {
    const channel = await connection.createChannel();
    await channel.assertExchange(exchange, work === "request" ? "direct" : "topic");
    await channel.assertQueue(queue, { arguments: queueArguments });
    await channel.bindQueue(queue, exchange, scenario.handlers ? "Order.*" : routingKey);
    if (work === "consume") await fill(direct, scenario);

    await responder?.ask({ task: "respond", url, scenario });
    const measurement = await client.ask<Measurement>({ task: "measure", url, scenario });
    if (work !== "publish") await awaitAcks(channel, queue);
    for (const contestant of [client, responder]) await contestant?.ask({ task: "close", url, scenario });
    await checkLeft(channel, queue, work === "publish" ? count : 0, client.name);
    await channel.deleteQueue(queue);
    return measurement;
  } finally {
    await connection.close();
  }
}

async function fill(url: string, scenario: Scenario): Promise<void> {
  const client = makeHopline(url, scenario, "hopline");
  await publish(client, { ...scenario, inFlight: scenario.bodyBytes > 1024 ? scenario.inFlight : 2000 });
  await client.close();
}

/**
 * While a quorum queue is behind with a channel's acks, that channel holds further ones back, and drops them if it is
 * closed. The queue answers a new consumer only after all that came before. So the first answer shows that it has caught
 * up, and the second that it has those that were held back. Most clients cannot tell when the broker has read their last
 * ack, hence the pauses.
 */
async function awaitAcks(channel: Channel, queue: string): Promise<void> {
  for (let pings = 0; pings < 2; pings++) {
    await sleep(20);
    await channel.cancel((await channel.consume(queue, () => {})).consumerTag);
  }
}

/** Unacknowledged messages count again once their consumer has gone, so a client that skips acks is found out. */
async function checkLeft(channel: Channel, queue: string, expected: number, name: ClientName): Promise<void> {
  let left = await channel.checkQueue(queue);
  for (let tries = 0; left.consumerCount > 0 && tries < 100; tries++) {
    await sleep(20);
    left = await channel.checkQueue(queue);
  }
  if (left.messageCount !== expected) throw new Error(`${name} left ${left.messageCount} messages, not ${expected}.`);
}
