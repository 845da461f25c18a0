import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { describe, expect, it, onTestFinished } from "vitest";
import { sharedBus } from "../../../../test/bus.js";
import { open, paths } from "./paths.js";
import { bytes, long, short } from "./wire.js";

const newBus = sharedBus();
const frame = (type, ...payload) => bytes([type, 0, 1], long(...payload), [0xce]);
const method = frame(1, [0, 60, 0, 60], short("tag"), [0, 0, 0, 0, 0, 0, 0, 1, 0], short(""), short("key"));
const headerOf = (classId, size) => frame(2, [0, classId, 0, 0, 0, 0, 0, 0, 0, 0, 0, size, 0, 0]);
const [header, body] = [headerOf(60, 1), frame(3, "x")];
const unended = (whole) => bytes(whole.subarray(0, -1), [0]);

/** A consumer behind a relay, which can add bytes to what the broker says. */
async function consumer(reach) {
  const url = new URL(newBus().url);
  const broker = { host: url.hostname, port: Number(url.port || 5672) };
  let client: Socket;
  const relay = createServer((socket) => {
    const upstream = connect(broker).on("error", () => {});
    client = socket.on("error", () => {}).on("close", () => upstream.destroy());
    socket.pipe(upstream).pipe(socket);
  }).listen(0, "127.0.0.1");
  onTestFinished(() => void relay.close());
  await once(relay, "listening");
  url.host = `127.0.0.1:${relay.address().port}`;
  const opened = await open(url.href, reach);
  const deliveries = [];
  await opened.channel.consume(opened.queue, 1, (delivery) => deliveries.push(delivery));
  return { ...opened, deliveries, add: (...parts) => client.write(bytes(...parts)) };
}

describe.for(paths)("%s, the driver", ([, reach]) => {
  it.for([1, 2, 3])("drops a connection at the first 7 bytes of too large a frame of type %i", async (type) => {
    const { add, lost } = await consumer(reach);
    add([type, 0, 1, 0x20, 0, 0, 1]);
    expect((await lost).message).toBe("Frame size 536870913 exceeds maxFrameSize 536870912");
  });

  it.for([
    ["a method without its end octet", [unended(method), header, body], /Invalid frame/],
    ["a header without its end octet", [method, unended(header), body], /Invalid frame/],
    ["a body without its end octet", [method, header, unended(body)], /Invalid frame/],
    ["a header of another class", [method, headerOf(61, 1), body], /Unknown class/],
    ["a header that is cut short", [method, frame(2, [0, 60]), body], /range|bounds/],
  ])("drops a connection over %s, and delivers nothing", async ([, frames, reason]) => {
    const { add, lost, deliveries } = await consumer(reach);
    add(...frames);
    expect((await lost).message).toMatch(reason);
    expect(deliveries).toEqual([]);
  });

  it("ends a channel over a delivery in the middle of another, and takes none after it", async () => {
    const { add, channelLost, deliveries } = await consumer(reach);
    add(method, header, method, header, body, method, header, body);
    expect((await channelLost).message).toBe("Expected content frame after headers");
    expect(deliveries).toEqual([]);
  });
});

it("the fast path drops a connection over more body than was announced", async () => {
  const { add, lost, deliveries } = await consumer(paths[0][1]);
  add(method, headerOf(60, 2), body, frame(3, "xy"));
  expect([(await lost).message, deliveries]).toEqual([expect.stringContaining("more than the body lacks"), []]);
});

it("the fast path reads no more once a frame is refused", async () => {
  const [[, reach]] = paths;
  let socket: Socket;
  const { add, lost } = await consumer((model, reader) => {
    socket = model.connection.stream;
    return reach(model, reader);
  });
  add(unended(body));
  await lost;
  expect(socket.destroyed).toBe(true);
});
