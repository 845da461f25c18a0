import { connect } from "amqp-connection-manager";
import { type MakeClient, Opened } from "./client.js";
import { handWritten, type PromisedChannel } from "./hand-written.js";

export const make: MakeClient = (url, { prefetch, noDelay }) => {
  const opened = new Opened();
  const open = async (): Promise<PromisedChannel> => {
    const connection = opened.add(connect(url, { connectionOptions: { noDelay } }));
    const channel = opened.add(connection.createChannel());
    await channel.waitForConnect();
    return {
      publish: (exchange, key, body, options) => channel.publish(exchange, key, body, options),
      consume: (queue, receive, options) => channel.consume(queue, receive, { ...options, prefetch }),
      ack: (message) => channel.ack(message),
    };
  };
  return handWritten(open, opened);
};
