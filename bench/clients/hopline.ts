// hopline loads amqplib when it first connects. Loading it here makes that count as import time, as for the peers.
import "amqplib";
import { Connection, type ConsumableEvent, defineEvent, type RoutingKey } from "hopline";
import { keyOfHandler, type Order, routingKey, service } from "../workload.js";
import { type Handler, type MakeClient, Opened } from "./client.js";

let tracing: Promise<void> | undefined;

export const make: MakeClient = (url, { prefetch, handlers }, name) => {
  const opened = new Opened();
  const prepare = async (): Promise<{ connection: Connection; key: RoutingKey }> => {
    if (name === "hopline+tracing") tracing ??= recordEverySpan();
    await tracing;
    const connection = opened.add(new Connection({ url, serviceName: service, prefetchLimit: prefetch }));
    return { connection, key: name === "hopline+contract" ? await contract() : routingKey };
  };
  return {
    async publisher() {
      const { connection, key } = await prepare();
      const publisher = connection.addEventPublisher();
      await connection.start();
      return (order, to) => publisher.publish(handlers ? to : key, order);
    },
    async consume(handle) {
      const { connection, key } = await prepare();
      const keys = handlers ? Array.from({ length: handlers }, (_, handler) => `${keyOfHandler(handler)}.#`) : [key];
      const plain = ({ payload }: ConsumableEvent<unknown>): ReturnType<Handler> => handle(payload as Order);
      const handler = name === "hopline+sdk" ? (await import("./sdk-span.js")).inSpan(plain) : plain;
      for (const each of keys) {
        connection.addEventConsumer(each, handler, {
          orderBy: name === "hopline+orderBy" ? ({ payload }) => (payload as Order).customer : undefined,
        });
      }
      await connection.start();
    },
    async caller() {
      const { connection } = await prepare();
      const publisher = connection.addServiceRequestPublisher(service);
      await connection.start();
      return (order) => publisher.request<Order>(routingKey, order);
    },
    async respond() {
      const { connection } = await prepare();
      connection.addServiceRequestConsumer(routingKey, ({ payload }) => payload);
      await connection.start();
    },
    close: () => opened.close(),
  };
};

async function contract(): Promise<RoutingKey> {
  const { z } = await import("zod");
  return defineEvent(
    routingKey,
    z.object({ n: z.number(), customer: z.string(), total: z.number(), note: z.string() }),
  );
}

/** With no exporter, whose cost is not hopline's. */
async function recordEverySpan(): Promise<void> {
  const { NodeTracerProvider } = await import("@opentelemetry/sdk-trace-node");
  new NodeTracerProvider().register();
}
