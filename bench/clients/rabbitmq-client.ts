import { once } from "node:events";
import { Connection, type ConsumerHandler } from "rabbitmq-client";
import { eventHeaders, events, requests, requestTimeoutMs, routingKey } from "../workload.js";
import { type Client, type MakeClient, Opened } from "./client.js";

export const make: MakeClient = (url, { prefetch, noDelay }): Client => {
  const opened = new Opened();
  const connect = (): Connection => opened.add(new Connection({ url, noDelay }));
  const consume = async (queue: string, handle: ConsumerHandler): Promise<void> => {
    const options = { queue, queueOptions: { passive: true }, qos: { prefetchCount: prefetch } };
    await once(opened.add(connect().createConsumer(options, handle)), "ready");
  };
  return {
    async publisher() {
      const publisher = opened.add(connect().createPublisher({ confirm: true }));
      return (order, key) =>
        publisher.send(
          { exchange: events.exchange, routingKey: key, durable: true, headers: eventHeaders(key) },
          order,
        );
    },
    consume: (handle) => consume(events.queue, ({ body }) => handle(body)),
    async caller() {
      // With confirms it drops a reply that comes before the confirm. Going without is to its advantage here.
      const client = opened.add(connect().createRPCClient({ timeout: requestTimeoutMs }));
      const envelope = { exchange: requests.exchange, routingKey, durable: true, mandatory: true };
      return async (order) => (await client.send({ ...envelope, headers: eventHeaders(routingKey) }, order)).body;
    },
    // Its own `reply` takes no confirm, which is to its advantage here.
    respond: () => consume(requests.queue, ({ body }, reply) => reply(body, { headers: eventHeaders(routingKey) })),
    close: () => opened.close(),
  };
};
