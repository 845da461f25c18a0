import { listParked } from "hopline";

export const keeping = { "x-queue-type": "quorum", "x-delivery-limit": 100_000 };
export const onEvents = (name) => `events.topic.exchange.queue.${name}`;

/** Makes a queue, and parks a message in its dead queue for each entry. Gives a function that lists their ids. */
export async function park(bus, queue, messages, deadArguments = keeping) {
  const channel = await bus.raw();
  await channel.assertQueue(queue);
  await channel.assertQueue(`${queue}.dead`, { arguments: deadArguments });
  for (const { id, type = "A", reason = "permanent", body = "{}", properties, ...ours } of messages) {
    const named = Object.entries({ reason, key: type, exchange: "events.topic.exchange", ...ours });
    const headers = Object.fromEntries(named.map(([name, value]) => [`hopline-${name}`, value]));
    const options = { ...properties, headers: { "ce-id": id, "ce-type": type, ...headers } };
    channel.sendToQueue(`${queue}.dead`, Buffer.from(body), options);
  }
  await channel.waitForConfirms();
  return async () => (await listParked({ url: bus.url, queue })).map(({ id }) => id);
}

/** The ids that `dead list --json` has found, under their queues. */
export const idsIn = ({ json }) =>
  Object.fromEntries(json.queues.map(({ queue, messages }) => [queue, messages.map(({ id }) => id)]));
