import { type ConfirmChannel, connect } from "amqplib";
import type { MakeClient } from "./client.js";
import { Opened } from "./client.js";
import { handWritten, type PromisedChannel } from "./hand-written.js";

export const make: MakeClient = (url, { prefetch, noDelay }) => {
  const opened = new Opened();
  const open = async (): Promise<PromisedChannel> => {
    const connection = opened.add(await connect(url, { noDelay }));
    const channel = opened.add(await connection.createConfirmChannel());
    await channel.prefetch(prefetch);
    return promised(channel);
  };
  return handWritten(open, opened);
};

function promised(channel: ConfirmChannel): PromisedChannel {
  return {
    publish: (exchange, key, body, options) =>
      new Promise<void>((resolve, reject) => {
        channel.publish(exchange, key, body, options, (error) => (error ? reject(error) : resolve()));
      }),
    consume: (queue, receive, options) => channel.consume(queue, (message) => message && receive(message), options),
    ack: (message) => channel.ack(message),
  };
}
