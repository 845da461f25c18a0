import type { EventEmitter } from "node:events";
import { createRequire } from "node:module";
import { eventHeaders, events, type Order } from "../workload.js";
import { type MakeClient, Opened, settle } from "./client.js";

/** Rascal ships no types. */
interface Broker {
  publish(name: string, payload: unknown, overrides: object): Promise<EventEmitter>;
  subscribe(name: string): Promise<EventEmitter>;
  shutdown(): Promise<void>;
}
const rascal: { BrokerAsPromised: { create(config: object): Promise<Broker> } } = createRequire(import.meta.url)(
  "rascal",
);

export const make: MakeClient = (url, { prefetch, inFlight, noDelay }) => {
  const opened = new Opened();
  const open = async (): Promise<Broker> => {
    const vhost = {
      connection: { url, socketOptions: { noDelay } },
      // A publish keeps its channel until the confirm, so the default pool would allow only five in flight.
      publicationChannelPools: { confirmPool: { max: Math.min(inFlight, 100) } },
      exchanges: { [events.exchange]: { assert: false } },
      queues: { [events.queue]: { assert: false } },
      publications: { out: { exchange: events.exchange, options: { mandatory: false } } },
      subscriptions: { in: { queue: events.queue, prefetch, closeTimeout: 1000 } },
    };
    const broker = await rascal.BrokerAsPromised.create({ vhosts: { "/": vhost } });
    opened.add({ close: () => broker.shutdown() });
    return broker;
  };
  return {
    async publisher() {
      const broker = await open();
      return async (order, routingKey) => {
        const session = await broker.publish("out", order, {
          routingKey,
          options: { headers: eventHeaders(routingKey) },
        });
        await new Promise((resolve, reject) => session.on("success", resolve).on("error", reject));
      };
    },
    async consume(handle) {
      const subscription = await (await open()).subscribe("in");
      subscription.on("message", (_: unknown, order: Order, ack: () => void) => settle(handle(order), () => ack()));
    },
    close: () => opened.close(),
  };
};
