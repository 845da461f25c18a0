import { setTimeout as sleep } from "node:timers/promises";
import { type ChannelModel, connect } from "amqplib";
import type { QueueInfo } from "hopline/tck";
import { listingsIn } from "./listings.js";
import type { System } from "./system.js";
import { type Numbered, queueOf, services } from "./workload.js";

/** Longer than the broker's statistics lag, so that "empty" is no stale news. */
const quietMs = 15_000;
/** Beyond the wait for an unconfirmed dead-lettering to be repeated, which a message may need at several levels. */
const gracePeriodMs = 105_000;

/**
 * Waits until every confirmed event and every listed message is accounted for, or nothing is left that could account for one.
 * Gives the queues that still hold messages then.
 */
export async function drain(system: System, deadLetterRetryMs: number): Promise<QueueInfo[]> {
  const patienceMs = deadLetterRetryMs + gracePeriodMs;
  // Parked events are fetched with a plain client: the transport is not asked to vouch for itself.
  const client = await connect(system.nodes[0]?.amqpUrl ?? "", { noDelay: true });
  client.on("error", () => {});
  let progress = { entries: 0, at: Date.now() };
  try {
    for (;;) {
      for (const { name } of services) await collectParked(system, client, name);
      system.catchUp();
      if (isAllFound(system)) return [];
      if (system.ledger.entries > progress.entries) progress = { entries: system.ledger.entries, at: Date.now() };
      const holding = (await system.management.queues()).filter(({ messages }) => messages !== 0);
      if (Date.now() - progress.at > (holding.length > 0 ? patienceMs : quietMs)) return holding;
      await sleep(1_000);
    }
  } finally {
    await client.close().catch(() => {});
  }
}

function isAllFound({ ledger, entries }: System): boolean {
  const nothingLost = ledger.account().services.every(({ lost }) => lost.length === 0);
  return nothingLost && listingsIn(entries).every(({ vanished }) => vanished.length === 0);
}

async function collectParked(system: System, client: ChannelModel, service: string): Promise<void> {
  const queue = `${queueOf(service)}.dead`;
  if (!(await system.management.queue(queue))) return;
  const channel = await client.createChannel();
  channel.on("error", () => {});
  for (let message = await channel.get(queue); message; message = await channel.get(queue)) {
    const { n }: Numbered = JSON.parse(message.content.toString());
    system.journal.write({ kind: "parked", n, service });
    channel.ack(message);
  }
  await channel.close();
}
