import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { setImmediate as turn } from "node:timers/promises";
import fc from "fast-check";
import { expect, it, onTestFinished } from "vitest";
import { FrameWriter } from "../frame-writer.js";
import { WriteBatcher } from "../write-batcher.js";

it("writes each message as a new writer would, whatever the ones before have left in place", () => {
  // Few values, so that a text often meets its earlier self, or what has overwritten that.
  const text = fc.constantFrom("", "a", "b", "ab", "é", "aé", "x".repeat(64), "é".repeat(200), "y".repeat(5000));
  const step = fc.oneof(
    fc.tuple(fc.constantFrom("shortString", "longString"), text),
    fc.tuple(fc.constantFrom("uint8", "uint16", "uint32"), fc.nat(255)),
  );
  const write = (writer, steps) => {
    writer.reset();
    for (const [method, value] of steps) writer[method](value);
    return writer.written().toString("hex");
  };
  fc.assert(
    fc.property(fc.array(fc.array(step, { maxLength: 4 }), { maxLength: 3, minLength: 3 }), ([one, other, rest]) => {
      const writer = new FrameWriter();
      for (const steps of [[...one, ...rest], other, [...one, ...rest], [...other, ...rest], one, [...one, ...rest]]) {
        expect(write(writer, steps)).toBe(write(new FrameWriter(), steps));
      }
    }),
    { seed: 3, numRuns: 500 },
  );
});

it("spoils nothing that a backed-up socket has yet to send", async () => {
  const server = createServer({ pauseOnConnect: true }).listen(0, "127.0.0.1");
  onTestFinished(() => void server.close());
  await once(server, "listening");
  const socket = connect(server.address().port, "127.0.0.1");
  const [[far]] = await Promise.all([once(server, "connection"), once(socket, "connect")]);
  const batcher = new WriteBatcher(socket);
  const sent = [];
  for (let n = 0; socket.writableLength < 2 ** 21; n++) {
    const frame = randomBytes([21, 700, 9000, 31_000, 100_000][n % 5]);
    const at = batcher.reserve(frame.length);
    batcher.bytes.set(frame, at);
    batcher.send();
    sent.push(frame);
    if (n % 3 === 0) await turn();
  }
  await turn();
  socket.end();
  expect(Buffer.concat(await far.toArray()).equals(Buffer.concat(sent))).toBe(true);
});
