import { gzipSync } from "node:zlib";
import { describe } from "vitest";
import { latch, unique } from "../../../test/bus.js";
import { failing, subscriber, upTo } from "../../../test/failing.js";
import { testsOnBus } from "../../../test/loop.js";
import { runProgram } from "../../../test/program.js";

const it = testsOnBus();

/** A service in a process of its own, whose handlers hang until `release()`. `settled(n)` awaits n deliveries. */
const hanging = (queue, options) => `
  import { gzip } from "hopline/codecs";
  let [received, unpacking, release] = [0, 0];
  const released = new Promise((resolve) => (release = resolve));
  const { stage } = gzip();
  const unpack = async (...given) => {
    unpacking++;
    try { return await stage.unpack(...given); } finally { unpacking--; }
  };
  const handled = [];
  const handler = async ({ deliveryInfo }) => {
    await released;
    handled.push(deliveryInfo.headers.n);
  };
  const service = connect({ metrics: { eventReceived: () => received++ }, reconnect: { initialMs: 1, maxMs: 5 } });
  const options = { use: { stage: { ...stage, unpack } }, queue: { type: "classic" }, ...${options} };
  const consumer = service.addQueueConsumer(${JSON.stringify(queue)}, "#", handler, options);
  const until = async (isSo) => { do await new Promise((wake) => setTimeout(wake, 5)); while (!isSo()); };
  const settled = (count) => until(() => received >= count && unpacking === 0);
  const retainedMiB = async () => {
    gc();
    // Buffers are freed after the collection.
    await new Promise((wake) => setTimeout(wake, 20));
    gc();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return (heapUsed + arrayBuffers) / 2 ** 20;
  };
  await service.start();`;

describe.concurrent("a prefetched message", () => {
  // 1 kB on the wire, and 4 MiB once it is decoded.
  const body = gzipSync(JSON.stringify(Array(2 ** 19).fill(0)));

  it.for([
    ["its handler's concurrency", "{ concurrency: 1 }", "undefined"],
    ["its key", "{ orderBy: () => 1 }", "undefined"],
    [
      "a slot, with a key of its own",
      "{ orderBy: (event) => event.deliveryInfo.headers.n, concurrency: 1 }",
      "undefined",
    ],
    ["a resume", "{}", "consumer.hold()"],
    ["a resume, with a key of its own", "{ orderBy: (event) => event.deliveryInfo.headers.n }", "consumer.hold()"],
  ])("costs about its bytes while it waits for %s", async ([, options, hold], { bus, expect, onTestFinished }) => {
    const queue = unique("large");
    const program = `${hanging(queue, options)}
      const resume = ${hold};
      const before = await retainedMiB();
      say("up");
      await settled(20);
      say((await retainedMiB()) - before);
      release(resume?.());
      await until(() => handled.length === 20);
      say(handled);`;
    const { said } = runProgram(onTestFinished, { url: bus.url, serviceName: "billing" }, program);
    await expect.poll(() => said).toEqual(["up"]);
    const raw = await bus.raw();
    for (const n of upTo(20)) raw.sendToQueue(queue, body, { contentEncoding: "gzip", headers: { n } });

    await expect.poll(() => said, { timeout: 50_000 }).toHaveLength(3);
    expect(said[1]).toBeLessThan(16);
    expect(said[2]).toEqual(upTo(20));
  });

  it.for(["{ concurrency: 1 }", "{ orderBy: () => 1 }"])(
    "is let go when its connection is lost, while a handler hangs under %s",
    async (options, { bus, proxy, expect, onTestFinished }) => {
      const queue = unique("lost");
      const program = `${hanging(queue, options)}
        import { subscribe } from "node:diagnostics_channel";
        const sockets = [];
        subscribe("net.client.socket", ({ socket }) => sockets.push(new WeakRef(socket)));
        say("up");
        await settled(20);
        let before;
        for (let round = 2; round <= 13; round++) {
          say("cut");
          await settled(20 * round);
          // The handler that hangs keeps its own connection, and the link the latest that it has lost.
          if (round === 3) before = await retainedMiB();
        }
        const grownMiB = (await retainedMiB()) - before;
        say({ grownMiB, made: sockets.length, kept: sockets.filter((socket) => socket.deref()).length });`;
      const { said } = runProgram(onTestFinished, { url: proxy.url, serviceName: "billing" }, program);
      await expect.poll(() => said).toEqual(["up"]);
      const raw = await bus.raw();
      for (const _ of upTo(20)) raw.sendToQueue(queue, Buffer.from(JSON.stringify("x".repeat(100_000))));
      for (const cuts of upTo(12)) {
        await expect.poll(() => said).toHaveLength(2 + cuts);
        proxy.cut();
      }

      await expect.poll(() => said).toHaveLength(14);
      const { grownMiB, made, kept } = said[13];
      // The ten rounds have brought 20 MB.
      expect(grownMiB).toBeLessThan(8);
      expect(made).toBeGreaterThanOrEqual(12);
      expect(kept).toBeLessThan(6);
    },
  );

  it("is not decoded while a large one that failed waits to be parked", async ({ bus, expect }) => {
    const [parking, order] = [latch(), []];
    const handler = ({ payload }) => order.push(`run ${payload.n}`) && failing();
    const onParked = ({ payload }) => order.push(`parked ${payload.n}`) === 4 && parking.open();
    const { send } = await subscriber(bus, handler, { concurrency: 1, retry: false, onParked });
    await send(...upTo(2).map((n) => ({ n, text: "x".repeat(20_000) })));

    await parking.opened;
    expect(order).toEqual(["run 0", "parked 0", "run 1", "parked 1"]);
  });

  it("is read only once for its key and its handler, if it is small", async ({ bus, expect }) => {
    let reads = 0;
    const unpack = (message) => ++reads && message;
    const use = { stage: { phase: "sign", unpack } };
    const { send, payloads } = await subscriber(bus, () => new Promise(setImmediate), { orderBy: () => 1, use });
    await send(...upTo(10));

    await expect.poll(payloads).toEqual(upTo(10));
    expect(reads).toBe(10);
  });
});
