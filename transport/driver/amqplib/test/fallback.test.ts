import { Socket } from "node:net";
import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { latch, sharedBus } from "../../../../test/bus.js";
import { seeded } from "../../test/tables.js";
import { FrameRewriter, tapIncoming } from "../socket-tap.js";
import { open, paths } from "./paths.js";
import { bytes, long } from "./wire.js";

const newBus = sharedBus();

it("says once in a process that the fast path is unavailable, with the cause and the way out", async () => {
  const [fast, ...fallbacks] = paths.map(([, reach]) => reach);
  const warn = vi.fn();
  await open(newBus().url, fast, { warn });
  expect(warn).not.toHaveBeenCalled();
  for (const reach of [...fallbacks.toReversed(), ...fallbacks]) await open(newBus().url, reach, { warn });
  expect(warn.mock.calls).toEqual([[expect.stringMatching(/amqplib.*channels look different.*slowly.*override/)]]);
});

describe.for(paths)("%s, the driver", ([, reach]) => {
  it.for([
    ["the broker's frame", "", 131_072],
    ["a small frame", "?frameMax=8192", 8192],
    ["a frame that the broker has made smaller", "?frameMax=1000000", 131_072],
  ])("sends headers that fill %s, and refuses one byte more", async ([, query, frameMax]) => {
    const { publish } = await open(newBus().url + query, reach);
    // The frame has 22 bytes beside the table, and the table 11 beside the text.
    const filling = (more) => ({ properties: { headers: { a: "x".repeat(frameMax - 33 + more) } } });
    await expect(publish(filling(1))).rejects.toMatchObject({ code: "TOO_LARGE" });
    expect(await publish(filling(0))).toBe("confirmed");
  });

  it("keeps each message's properties with its body when channels publish at once", async () => {
    const { connection, channel, queue, message } = await open(newBus().url, reach);
    const senders = [channel, await connection.openChannel({ confirms: true, onLost: () => {} })];
    const deliveries = [];
    await channel.consume(queue, undefined, (delivery) => deliveries.push(delivery));
    for (let n = 0; n < 200; n++) {
      const content = { properties: { headers: { n } }, body: Buffer.alloc(n % 50 === 1 ? 300_000 : n, n) };
      senders[n % 2].publish({ ...message, ...content }, () => {});
    }
    await expect.poll(() => deliveries.length).toBe(200);
    expect(deliveries.filter(({ properties, body }) => properties.headers.n !== (body[0] ?? 0))).toEqual([]);
    expect(connection.peer.port).toBe(Number(new URL(newBus().url).port || 5672));
  });

  it("does nothing on a channel that amqplib is closing, and reports the loss", async () => {
    const { connection, channel, queue, message, publish, channelLost } = await open(newBus().url, reach);
    const [done, late] = [vi.fn(), latch()];
    await channel.consume(queue, 1, ({ tag }) => {
      late.open(tag);
      throw new Error("a fault");
    });
    // amqplib decodes a delivery with a priority on every path, and closes the channel if its receiver throws.
    void publish({ properties: { headers: {}, priority: 1 } });
    const tag = await late.opened;
    channel.publish(message, done);
    channel.ack(tag, false);
    expect(await channelLost).toMatchObject({ scope: "channel", message: "a fault" });
    const other = await connection.openChannel({ confirms: false, onLost: done });
    await expect.poll(() => other.inspect(queue)).toEqual({ messages: 1, consumers: 0 });
    expect(done).not.toHaveBeenCalled();
  });
});

it("rewrites whole methods and content headers, however the stream is cut", () => {
  const encode = ([type, payload]) => bytes([type, 0, 1], long(payload), [0xce]);
  const frames = fc.array(fc.tuple(fc.constantFrom(1, 2, 3, 8), fc.uint8Array({ maxLength: 30 })));
  fc.assert(
    fc.property(frames, fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 }), (sent, sizes) => {
      const rewriter = new FrameRewriter((frame) => bytes("<", frame, ">"));
      const passed = [];
      for (let rest = bytes(...sent.map(encode)); rest.length > 0; ) {
        const size = sizes[passed.length % sizes.length];
        passed.push(rewriter.pass(rest.subarray(0, size)));
        rest = rest.subarray(size);
      }
      const expected = sent.map((frame) => (frame[0] <= 2 ? bytes("<", encode(frame), ">") : encode(frame)));
      expect(bytes(...passed)).toEqual(bytes(...expected));
    }),
    seeded,
  );
});

it.for([
  [0, paths[0]],
  [1, paths[1]],
  [0, paths[2]],
])("taps %i sockets on their way up, and leaves one connection", async ([tapped, [, reach]], { onTestFinished }) => {
  const { connect } = Socket.prototype;
  const sockets = [];
  const { url } = newBus();
  function watched(...options) {
    if (Number(options.flat()[0].port) === Number(new URL(url).port || 5672)) sockets.push(this);
    return connect.apply(this, options);
  }
  Socket.prototype.connect = watched;
  onTestFinished(() => void Object.assign(Socket.prototype, { connect }));
  await open(url, reach);
  expect(sockets.filter((socket) => socket.push !== Socket.prototype.push)).toHaveLength(tapped);
  await expect.poll(() => sockets.filter((socket) => !socket.destroyed)).toHaveLength(1);
});

it("leaves other sockets alone, even after a dial that throws", () => {
  const { connect } = Socket.prototype;
  expect(tapIncoming(() => "no socket")).toEqual(["no socket", undefined]);
  expect(() => tapIncoming(() => new Socket().connect({ port: -1 }))).toThrow(/port/i);
  expect(Socket.prototype.connect).toBe(connect);
});
