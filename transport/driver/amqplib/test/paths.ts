import { onTestFinished } from "vitest";
import { latch, unique } from "../../../../test/bus.js";
import { parseBrokerUrl } from "../../broker-url.js";
import { dialAmqplib } from "../connection.js";
import { reachInto } from "../internals.js";

/** What the driver may find in amqplib: the fast path, and the two ways to lose it. */
export const paths = [
  ["with amqplib's internals", reachInto],
  ["without them", () => undefined],
  [
    "with channels that look different",
    (...found) => ({ ...reachInto(...found), knows: () => false, publish: undefined }),
  ],
];

/** A connection with one channel and one queue, closed when the test ends. */
export async function open(url, reach, more = {}, finished = onTestFinished) {
  const [socket, lost, channelLost] = [new AbortController(), latch(), latch()];
  const options = { heartbeatSeconds: 0, clientProperties: {}, signal: socket.signal, onBlocked: () => {}, ...more };
  const connection = await dialAmqplib({ address: parseBrokerUrl(url), onLost: lost.open, ...options }, reach);
  finished(() => socket.abort());
  const channel = await connection.openChannel({ confirms: true, onLost: channelLost.open });
  const queue = unique("path");
  await channel.declare({ kind: "queue", name: queue, arguments: {} });
  const message = { exchange: "", routingKey: queue, mandatory: true, properties: { headers: {} }, body: Buffer.of(1) };
  const publish = (changes) => new Promise((resolve) => channel.publish({ ...message, ...changes }, resolve));
  return { connection, channel, queue, message, publish, lost: lost.opened, channelLost: channelLost.opened };
}
