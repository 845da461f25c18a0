import type { Socket } from "node:net";
import { type AMQPChannel, AMQPClient, type AMQPProperties } from "@cloudamqp/amqp-client";
import { eventHeaders, events, replyQueue, requests, requestTimeoutMs, routingKey } from "../workload.js";
import { Calls, type MakeClient, Opened, settle } from "./client.js";

const event = (type: string): AMQPProperties => ({
  deliveryMode: 2,
  contentType: "application/json",
  headers: eventHeaders(type),
});

export const make: MakeClient = (url, { prefetch, noDelay }) => {
  const opened = new Opened();
  const open = async (): Promise<AMQPChannel> => {
    const client = new AMQPClient(url);
    opened.add(await client.connect());
    // It has no option for this, and would otherwise lose the races that wait for an answer by 40 ms each time.
    (client as unknown as { socket: Socket }).socket.setNoDelay(noDelay);
    const channel = opened.add(await client.channel());
    await channel.confirmSelect();
    await channel.prefetch(prefetch);
    return channel;
  };
  return {
    async publisher() {
      const channel = await open();
      return (order, key) => channel.basicPublish(events.exchange, key, JSON.stringify(order), event(key));
    },
    async consume(handle) {
      const channel = await open();
      await channel.basicConsume(events.queue, { noAck: false }, (message) =>
        settle(handle(JSON.parse(message.bodyToString() ?? "")), () => message.ack()),
      );
    },
    async caller() {
      const channel = await open();
      const calls = new Calls();
      await channel.basicConsume(replyQueue, { noAck: true }, (reply) =>
        calls.answer(reply.properties.correlationId, reply.bodyToString() ?? ""),
      );
      return (order) =>
        calls.make((correlationId) => {
          const properties = {
            ...event(routingKey),
            correlationId,
            replyTo: replyQueue,
            expiration: `${requestTimeoutMs}`,
          };
          return channel.basicPublish(requests.exchange, routingKey, JSON.stringify(order), properties, true);
        });
    },
    async respond() {
      const channel = await open();
      await channel.basicConsume(requests.queue, { noAck: false }, async (message) => {
        const { replyTo = "", correlationId } = message.properties;
        await channel.basicPublish("", replyTo, JSON.stringify(JSON.parse(message.bodyToString() ?? "")), {
          ...event(routingKey),
          correlationId,
        });
        await message.ack();
      });
    },
    close: () => opened.close(),
  };
};
