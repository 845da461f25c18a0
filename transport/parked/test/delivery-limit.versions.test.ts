import { listParked, purgeParked, redriveParked } from "hopline";
import { describe } from "vitest";
import { failureOf, unique } from "../../../test/bus.js";
import { countsOf, range, testsOnBus } from "../../../test/loop.js";
import { isFrom } from "../../../test/version.js";

const it = testsOnBus();
const quorum = { "x-queue-type": "quorum" };
const asHoplineDoes = { ...quorum, "x-delivery-limit": 100_000 };

/** A dead queue that holds the numbers up to `count`. */
async function stocked(bus, count, queueArguments, policy?) {
  const queue = unique("jobs");
  const dead = `${queue}.dead`;
  if (policy) await bus.vhost.management.putPolicy(queue, { pattern: `^${dead}$`, definition: policy });
  const channel = await bus.raw();
  await channel.assertQueue(queue);
  await channel.assertQueue(dead, { arguments: queueArguments });
  for (const n of range(count)) {
    const headers = { "ce-id": `${n}`, "hopline-exchange": "from", "hopline-key": "Key", "hopline-reason": "why" };
    channel.sendToQueue(dead, Buffer.from(`${n}`), { headers, messageId: `m${n}` });
  }
  await channel.waitForConfirms();
  const options = { url: bus.url, queue };
  const numbers = async (more = {}) => (await listParked({ ...options, ...more })).map(({ payload }) => payload);
  return { channel, queue, dead, options, numbers };
}

describe.concurrent("reading a dead queue destroys nothing", { timeout: 120_000 }, () => {
  it("that operators made as a plain quorum queue", async ({ bus, expect }) => {
    const { numbers, options } = await stocked(bus, 3, quorum);
    for (const _ of range(25)) expect(await numbers()).toEqual([0, 1, 2]);
    expect(await listParked(options)).toMatchObject(
      range(3).map((n) => ({ id: `${n}`, exchange: "from", routingKey: "Key", reason: "why" })),
    );
  });

  it.for([
    ["an argument of 0", { ...quorum, "x-delivery-limit": 0 }, undefined],
    ["an argument of -1", { ...quorum, "x-delivery-limit": -1 }, undefined],
    ["a policy of 1 over hopline's argument", asHoplineDoes, { "delivery-limit": 1 }],
  ])("whose limit is %s, however it is read", async ([, queueArguments, policy], { bus, expect }) => {
    const { numbers, options, queue } = await stocked(bus, 1200, queueArguments, policy);
    const stop = new AbortController();
    expect(await numbers({ limit: 2 })).toEqual([0, 1]);
    expect(await numbers({ signal: stop.signal, onProgress: () => stop.abort() })).toEqual([0]);
    await expect(numbers({ filter: () => JSON.parse("") })).rejects.toThrow(SyntaxError);
    expect(await purgeParked({ ...options, limit: 1 })).toBe(1);
    expect(await purgeParked({ ...options, filter: ({ payload }) => payload >= 1000 })).toBe(200);
    expect(await redriveParked({ ...options, filter: { id: "5" } })).toBe(1);
    expect(await numbers()).toEqual(range(1000).filter((n) => n !== 0 && n !== 5));
    expect(await countsOf(bus, queue)).toMatchObject({ messages: 1 });
  });

  it("to which the broker dead-lettered a message that was past its limit", async ({ bus, expect }) => {
    const { channel, dead } = await stocked(bus, 0, { ...quorum, "x-delivery-limit": 1 });
    const queue = dead.replace(/\.dead$/, "");
    await channel.deleteQueue(queue);
    const deadLetters = { "x-dead-letter-exchange": "", "x-dead-letter-routing-key": dead };
    await channel.assertQueue(queue, { arguments: { ...quorum, "x-delivery-limit": 2, ...deadLetters } });
    await channel.bindQueue(queue, "amq.topic", queue);
    channel.publish("amq.topic", queue, Buffer.from("1"));
    for (const _ of range(3)) {
      const crashing = await bus.raw();
      await new Promise((resolve) => crashing.consume(queue, resolve));
      await crashing.close();
    }
    await expect.poll(() => countsOf(bus, dead)).toMatchObject({ messages: 1 });
    for (const _ of range(3)) {
      expect(await listParked({ url: bus.url, queue })).toMatchObject([
        { payload: 1, exchange: "amq.topic", routingKey: queue, reason: "delivery_limit" },
      ]);
    }
  });

  it("for a user who may not write, however often a run fails or meets a message with a count", async ({
    bus,
    expect,
  }) => {
    const { numbers, options, dead } = await stocked(bus, 3, { ...quorum, "x-delivery-limit": 2 });
    const crashing = await bus.raw();
    await crashing.get(dead);
    await crashing.close();
    await expect.poll(() => countsOf(bus, dead)).toMatchObject({ messages: 3 });
    const url = await bus.urlWith({ configure: "^$", write: "^$", read: ".*" });
    const refused = "ACCESS_DENIED";
    const outcomeOf = (run) => run.catch(({ code }) => code);
    for (const _ of range(4)) {
      expect(await outcomeOf(numbers({ url }))).toEqual(isFrom("4.3") ? [0, 1, 2] : refused);
      expect(await outcomeOf(redriveParked({ ...options, url }))).toBe(refused);
    }
    expect(await outcomeOf(purgeParked({ ...options, url, limit: 1 }))).toBe(isFrom("4.3") ? 1 : refused);
    expect(await numbers()).toEqual(isFrom("4.3") ? [1, 2] : [0, 1, 2]);
  });

  it("for a user who may only read, who is refused where a look would count", async ({ bus, expect }) => {
    const { numbers, dead } = await stocked(bus, 2, asHoplineDoes);
    const url = await bus.urlWith({ configure: "^$", write: "^$", read: ".*" });
    if (isFrom("4.3")) expect(await numbers({ url })).toEqual([0, 1]);
    else {
      const message = expect.stringMatching(/was not read.*amq\.default.*assumeHighLimit/);
      expect(await failureOf(numbers({ url }))).toMatchObject({ code: "ACCESS_DENIED", message });
    }
    expect(await numbers({ url, assumeHighLimit: true })).toEqual([0, 1]);
    const counts = (await bus.drain(dead)).map(({ properties }) => properties.headers["x-delivery-count"]);
    expect(counts).toEqual(isFrom("4.3") ? [undefined, undefined] : [1, 1]);
  });
});
