import { describe } from "vitest";
import { failureOf, latch } from "../../../test/bus.js";
import { failing, subscriber } from "../../../test/failing.js";
import { loop, never, testsOnBus } from "../../../test/loop.js";

const it = testsOnBus();

describe.concurrent("middleware that calls next and does not return it", () => {
  it.for([
    ["at once", (message, next) => void next(message)],
    ["in an async function", async (message, next) => void next(message)],
  ])("%s gets no failing message acknowledged", async ([, use], { bus, expect }) => {
    const later = () => new Promise((_, reject) => setImmediate(reject, new Error("it failed")));
    const handler = ({ payload }) => (payload === "now" ? failing() : later());
    const { send, parked } = await subscriber(bus, handler, { use, retry: false });
    await send("now", "later");
    await expect.poll(() => parked.map(({ payload }) => payload).sort(), { timeout: 10_000 }).toEqual(["later", "now"]);
  });

  it("gets none acknowledged, however many promises it and the handler wait for", async ({ bus, expect }) => {
    const ticks = async (count) => {
      for (let left = count; left > 0; left--) await undefined;
    };
    const use = async (message, next) => {
      next(message);
      await ticks(message.event.payload.middleware);
    };
    const handler = ({ payload }) => (payload.handler === 0 ? failing() : ticks(payload.handler).then(failing));
    const { send, parked } = await subscriber(bus, handler, { use, retry: false });
    const counts = [0, 1, 2, 5, 20];
    await send(...counts.flatMap((middleware) => counts.map((each) => ({ middleware, handler: each }))));
    await expect.poll(() => parked.length, { timeout: 10_000 }).toBe(counts.length ** 2);
  });

  it.for([
    ["at once", (message, next) => void next(message)],
    ["in an async function", async (message, next) => void next(message)],
  ])("%s leaves a request the result that its handler returns at once", async ([, use], { bus, expect }) => {
    const service = bus.service("prices");
    service.addServiceRequestConsumer("Quote", () => 1250, { use });
    const prices = service.addServiceRequestPublisher("prices");
    await service.start();
    expect(await prices.request("Quote", null)).toBe(1250);
  });

  it("does not make a publish succeed before the broker has answered", async ({ bus, expect }) => {
    const service = bus.service("shop").use({ publish: async (message, next) => void next(message) });
    const nowhere = service.addQueuePublisher("nowhere");
    await service.start();
    expect(await failureOf(nowhere.publish("Key", 1))).toMatchObject({ code: "UNROUTABLE" });
  });
});

describe.concurrent("a publish that its middleware holds up", () => {
  it.for([
    ["its deadline", 3000, () => undefined, /publishTimeoutMs/],
    ["its signal", never, () => AbortSignal.timeout(10), /signal/],
  ])("fails by %s, and is not sent afterwards", async ([, publishTimeoutMs, signalFor, why], { bus, expect }) => {
    const { service, publisher, received } = loop(bus, { publishTimeoutMs });
    const [stuck, late] = [latch(), latch()];
    service.use({
      async publish(message, next) {
        if (message.payload !== "held") return next(message);
        await stuck.opened;
        return next(message).finally(late.open);
      },
    });
    await service.start();

    const error = await failureOf(publisher.send({ routingKey: "Key", payload: "held", signal: signalFor() }));
    expect(error).toMatchObject({ code: "NOT_SENT", message: expect.stringMatching(why) });
    stuck.open();
    await late.opened;
    await publisher.publish("Key", "next");
    await expect.poll(() => received).toEqual(["next"]);
  });
});
