import type { Socket } from "node:net";
import { type Channel, connect } from "amqplib";
import type { Meter } from "../meter.js";
import type { Scenario } from "../scenarios.js";
import { eventHeaders, events, orders, routingKey } from "../workload.js";
import type { Client } from "./client.js";

const methods = { ack: 0x003c_0050, consume: 0x003c_0014, deliver: 0x003c_003c };

/** What the broker and this machine allow: ready-made frames go out, and what comes back is only counted. */
export async function runLimit(url: string, scenario: Scenario, meter: Meter): Promise<Pick<Client, "close">> {
  // amqplib shakes hands, and is then taken off its socket.
  const model = await connect(`${url}?heartbeat=0`, { noDelay: true });
  const channel = await model.createConfirmChannel();
  await channel.prefetch(scenario.prefetch);
  const socket = (model.connection as unknown as { stream: Socket }).stream;
  socket.removeAllListeners("readable");
  if (scenario.work === "consume") await consume(socket, scenario, meter);
  else await publish(socket, await framesOfOne(socket, channel, scenario), scenario, meter);
  model.on("error", () => {});
  return { close: async () => void socket.end() };
}

async function framesOfOne(socket: Socket, channel: Channel, scenario: Scenario): Promise<Buffer> {
  const frames: Buffer[] = [];
  const write = socket.write;
  socket.write = (chunk: Uint8Array): boolean => frames.push(Buffer.from(chunk)) > 0;
  const body = Buffer.from(JSON.stringify(orders(scenario.bodyBytes)(10_000)));
  channel.publish(events.exchange, routingKey, body, {
    persistent: true,
    contentType: "application/json",
    headers: eventHeaders(routingKey),
  });
  while (frames.length === 0) await new Promise(setImmediate);
  socket.write = write;
  return Buffer.concat(frames);
}

function publish(socket: Socket, message: Buffer, { count, inFlight }: Scenario, meter: Meter): Promise<void> {
  const batch = Buffer.alloc(message.length * inFlight, message);
  let sent = 0;
  let confirmed = 0;
  return new Promise((resolve) => {
    const topUp = (): void => {
      const more = Math.min(confirmed + inFlight, count) - sent;
      sent += more;
      if (more > 0) socket.write(batch.subarray(0, more * message.length));
      if (confirmed === count) resolve();
    };
    readMethods(socket, topUp, (method, bytes, at) => {
      // One queue confirms in order, so the latest tag is the count.
      if (method === methods.ack)
        for (const tag = bytes.readUInt32BE(at + 4); confirmed < tag; confirmed++) meter.count();
    });
    topUp();
  });
}

/** A quorum queue writes each ack to its log, so a small prefetch is best acknowledged whole, and a large one in halves. */
function consume(socket: Socket, { count, prefetch }: Scenario, meter: Meter): Promise<void> {
  const batch = Math.max(prefetch / 2, Math.min(prefetch, 32));
  let received = 0;
  let acknowledged = 0;
  return new Promise((resolve) => {
    const acknowledge = (): void => {
      if (received - acknowledged < Math.min(batch, count - acknowledged)) return;
      acknowledged = received;
      const tag = Buffer.alloc(9, 0).fill(1, 8);
      tag.writeUInt32BE(received, 4);
      socket.write(frame(methods.ack, tag));
      if (received === count) resolve();
    };
    readMethods(socket, acknowledge, (method) => {
      if (method !== methods.deliver) return;
      received++;
      meter.count();
    });
    const queue = Buffer.from(events.queue);
    socket.write(frame(methods.consume, Buffer.concat([Buffer.from([0, 0, queue.length]), queue, Buffer.alloc(6)])));
  });
}

/** A method frame on channel 1. */
function frame(method: number, fields: Buffer): Buffer {
  const head = Buffer.from([1, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0]);
  head.writeUInt32BE(4 + fields.length, 3);
  head.writeUInt32BE(method, 7);
  return Buffer.concat([head, fields, Buffer.from([0xce])]);
}

function readMethods(
  socket: Socket,
  afterRead: () => void,
  onMethod: (method: number, bytes: Buffer, at: number) => void,
): void {
  let rest: Buffer = Buffer.alloc(0);
  socket.on("data", (chunk: Buffer) => {
    const bytes = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    let at = 0;
    for (
      ;
      at + 7 <= bytes.length && at + 8 + bytes.readUInt32BE(at + 3) <= bytes.length;
      at += 8 + bytes.readUInt32BE(at + 3)
    ) {
      if (bytes[at] === 1) onMethod(bytes.readUInt32BE(at + 7), bytes, at + 11);
    }
    rest = bytes.subarray(at);
    afterRead();
  });
  socket.resume();
}
