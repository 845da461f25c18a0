import { describe } from "vitest";
import { failureOf, latch } from "../../../test/bus.js";
import { loop, never, outage, testsOnBus } from "../../../test/loop.js";
import { requestPair } from "../../../test/pair.js";

const it = testsOnBus();
const pause = (ms) => new Promise((wake) => setTimeout(wake, ms));

async function started(bus, publish, options = {}) {
  const looped = loop(bus, options);
  await looped.service.use({ publish }).start();
  return looped;
}

describe.concurrent("publish middleware", () => {
  it.for([
    ["nothing", () => {}],
    ["nothing, later", async () => pause(1)],
    ["an id of its own", async () => ({ id: "made-up" })],
    ["null", async () => null],
  ])("fails the call if it returns %s without calling next", async ([, publish], { bus, expect }) => {
    const { publisher } = await requestPair(bus, { sender: { use: [{ publish }] } });
    const refusal = { code: "NOT_SENT", retryable: false, message: expect.stringContaining("without calling next") };

    expect(await failureOf(publisher.publish("Ask", 1))).toMatchObject(refusal);
    expect(await failureOf(publisher.request("Ask", 1))).toMatchObject(refusal);
  });

  it("sends nothing if it calls next after it has returned", async ({ bus, expect }) => {
    const late = latch();
    const publish = (message, next) =>
      message.payload === "late" ? void setTimeout(() => late.open([next(message)])) : next(message);
    const { publisher, received } = await started(bus, publish);

    expect(await failureOf(publisher.publish("Key", "late"))).toMatchObject({ code: "NOT_SENT" });
    await late.opened;
    await publisher.publish("Key", "next");
    await expect.poll(() => received).toEqual(["next"]);
  });

  it.for([0, 500])("cannot answer for a next that it has ignored for %i ms", async (ms, { bus, expect }) => {
    const publish = (message, next) => next(message) && pause(ms).then(() => ({ id: "made-up" }));
    const { publisher } = await requestPair(bus, { sender: { use: [{ publish }] } });

    expect(await failureOf(publisher.publish("Unbound", 1))).toMatchObject({ code: "UNROUTABLE" });
  });

  it("may answer a request itself, and a failure that it has caught", async ({ bus, expect }) => {
    const publish = async (message, next) =>
      message.payload === "cached" ? { id: "a", reply: 7 } : next(message).catch(() => ({ id: "spooled" }));
    const { publisher, events } = await requestPair(bus, { sender: { use: [{ publish }] } });

    expect(await publisher.request("Ask", "cached")).toBe(7);
    expect(await publisher.send({ routingKey: "Unbound", payload: 1 })).toEqual({ id: "spooled" });
    expect(events).toEqual([]);
  });

  it("may take a message over that inner middleware, or the time, has failed", async ({ bus, proxy, expect }) => {
    const spool = (message, next) => next(message).catch(({ message }) => pause(10).then(() => ({ id: message })));
    const inner = (message, next) => (message.payload === "refused" ? Promise.reject(new Error("no")) : next(message));
    const { publisher, heard } = await started(bus, [spool, inner], { url: proxy.url, publishTimeoutMs: 2000 });
    outage(proxy);
    await expect.poll(() => heard.disconnected).toHaveLength(2);

    const sent = await Promise.all(
      ["refused", "late"].map((payload) => publisher.send({ routingKey: "Key", payload })),
    );
    expect(sent).toEqual([{ id: "no" }, { id: expect.stringContaining("publishTimeoutMs (2000) passed") }]);
  });

  it("shares one publishTimeoutMs with the sending", async ({ bus, proxy, expect }) => {
    const publish = (message, next) => pause(message.payload === "slow" ? 1500 : 0).then(() => next(message));
    const { publisher, heard } = await started(bus, publish, { url: proxy.url, publishTimeoutMs: 2000 });
    outage(proxy);
    await expect.poll(() => heard.disconnected).toHaveLength(2);

    const ended = [];
    const send = (payload) =>
      failureOf(publisher.publish("Key", payload)).then(({ code }) => ended.push([payload, code]));
    await Promise.all([send("slow"), pause(500).then(() => send("later"))]);
    expect(ended).toEqual([
      ["slow", "NOT_SENT"],
      ["later", "NOT_SENT"],
    ]);
  });

  it("cannot try again past that time, and may still replace the error", async ({ bus, proxy, expect }) => {
    const codes = [];
    const publish = async (message, next) => {
      for (const _ of [1, 2]) await next(message).catch(({ message }) => codes.push(message));
      throw new Error("my own");
    };
    const { publisher, heard } = await started(bus, publish, { url: proxy.url, publishTimeoutMs: 300 });
    outage(proxy);
    await expect.poll(() => heard.disconnected).toHaveLength(2);

    expect(await failureOf(publisher.publish("Key", 1))).toMatchObject({ message: "my own" });
    expect(codes).toEqual(Array(2).fill(expect.stringContaining("publishTimeoutMs (300) passed")));
  });

  it("does not keep the caller from the outcome by hanging after next", async ({ bus, expect }) => {
    const publish = (message, next) => next(message).finally(() => new Promise(() => {}));
    const sender = { use: [{ publish }], publishTimeoutMs: 3000 };
    const { publisher } = await requestPair(bus, { sender, handler: () => "pong" });

    const [sent, reply, refused] = await Promise.all([
      publisher.send({ routingKey: "Ask", payload: 1, id: "mine" }),
      publisher.request("Ask", 1, { timeoutMs: 3000 }),
      failureOf(publisher.publish("Unbound", 1)),
    ]);
    expect([sent, reply, refused.code]).toEqual([{ id: "mine" }, "pong", "UNROUTABLE"]);
  });

  it("leaves a request all of its own timeout", async ({ bus, expect }) => {
    const publish = async (message, next) => {
      const { id, reply } = await next(message);
      await pause(20);
      return { id, reply: `${reply}!` };
    };
    const sender = { use: [{ publish }], publishTimeoutMs: 2000 };
    const { publisher } = await requestPair(bus, { sender, handler: () => pause(2200).then(() => "pong") });

    expect(await publisher.request("Ask", 1, { timeoutMs: never })).toBe("pong!");
  });
});

describe.concurrent("consume middleware that returns nothing", () => {
  it("and has ignored next for a while leaves a request its handler's error", async ({ bus, expect }) => {
    const use = (message, next) => next(message) && pause(20);
    const { publisher } = await requestPair(bus, { consumer: { use }, handler: () => Promise.reject(new Error("no")) });
    expect(await failureOf(publisher.request("Ask", 1))).toMatchObject({ remote: { message: "no" } });
  });

  it.for([
    ["awaits next", async (message, next) => void (await next(message))],
    ["follows next with then", (message, next) => next(message).then(() => {})],
    ["would catch a failure", async (message, next) => void (await next(message).catch(() => {}))],
  ])("and %s leaves a request its result", async ([, use], { bus, expect }) => {
    const { publisher } = await requestPair(bus, { consumer: { use }, handler: async () => "pong" });
    expect(await publisher.request("Ask", 1)).toBe("pong");
  });
});
