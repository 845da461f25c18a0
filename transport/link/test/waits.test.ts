import { describe } from "vitest";
import { failureOf, latch } from "../../../test/bus.js";
import { listenTo, loop, never, testsOnBus } from "../../../test/loop.js";
import { backoffMs } from "../../base/backoff.js";
import { resolveBrokerSettings } from "../broker-settings.js";
import { ChannelBudget } from "../channel-budget.js";
import { Link } from "../link.js";

const it = testsOnBus();
const settingsOf = (options) => resolveBrokerSettings({ url: "memory://unused", ...options }, "shop", console);

describe.concurrent("the longest wait", () => {
  it.for([
    [{}, 2000, 2000],
    [{ url: ["memory://a", "memory://b", "memory://c", "memory://d"] }, 500, 2000],
    [{ reconnect: { initialMs: 10 } }, 2000, 2000],
    [{ reconnect: { initialMs: 5000 } }, 30_000, 30_000],
    [{ reconnect: { maxAttempts: 20 } }, 30_000, 30_000],
    [{ reconnect: { maxMs: 9000 }, url: ["memory://a", "memory://b"] }, 9000, 9000],
  ] as const)("with %j is %i ms between dials, and %i ms between other tries", ([options, ...longest], { expect }) => {
    const { redial, reconnect } = settingsOf(options);
    expect([redial, reconnect].map((backoff) => backoffMs(backoff, 1000, 1))).toEqual(longest);
  });

  it("is shared among the URLs", async ({ bus, proxy, expect }) => {
    proxy.refuse();
    const service = bus.service("shop", { url: Array(4).fill(proxy.url), reconnect: { initialMs: 500 } });
    const heard = listenTo(service);
    service.start().catch(() => {});
    await expect.poll(() => heard.reconnecting.length).toBeGreaterThan(9);
    expect(heard.reconnecting.filter(({ afterMs }) => afterMs < 250 || afterMs > 500)).toEqual([]);
  });
});

describe.concurrent("close()", () => {
  it.for(["silence", "refuse"] as const)(
    "ends a count that dials, and meets %s",
    async (fault, { bus, proxy, expect }) => {
      proxy[fault]();
      const service = bus.service("shop", { url: proxy.url, startTimeoutMs: never });
      const outcomes = [];
      void failureOf(service.queueCounts("jobs")).then((error) => outcomes.push(error));
      await expect.poll(() => proxy.acceptedConnections).toBeGreaterThan(0);
      await service.close();
      await new Promise(setImmediate);
      expect(outcomes).toMatchObject([{ code: "CLOSED" }]);
      await expect.poll(() => proxy.openConnections).toBe(0);
    },
  );

  it("leaves a later count to a connection of its own", async ({ bus, proxy, expect }) => {
    const { service, queue } = loop(bus, { url: proxy.url });
    await service.start();
    await service.close();
    expect(await service.queueCounts(queue)).toMatchObject({ messages: 0 });
    await expect.poll(() => proxy.openConnections).toBe(0);
  });

  it("ends a count that gets no answer", async ({ bus, proxy, expect }) => {
    const { service, queue } = loop(bus, { url: proxy.url, startTimeoutMs: never });
    await service.start();
    proxy.stall();
    const counting = failureOf(service.queueCounts(queue));
    await service.close({ timeoutMs: 0 });
    expect(await counting).toMatchObject({ code: "CLOSED" });
  });

  it("lets a running handler count", async ({ bus, expect }) => {
    const [closing, counted] = [latch(), latch()];
    const handler = async () => counted.open(await closing.opened.then(() => service.queueCounts(queue)));
    const { service, publisher, received, queue } = loop(bus, { handler });
    await service.start();
    await publisher.publish("Key", 1);
    await expect.poll(() => received).toEqual([1]);
    void service.close();
    closing.open();
    expect(await counted.opened).toMatchObject({ messages: 0 });
  });

  it("ends the question whether a node is up, before it dials", async ({ proxy, expect }) => {
    const login = latch();
    const settings = settingsOf({ url: proxy.url, credentials: () => login.opened });
    const link = new Link("consumer", settings, { budget: new ChannelBudget() });
    const asking = link.reaches(settings.addresses[0]);
    await link.close();
    login.open({ username: "nobody", password: "wrong" });
    expect([await asking, proxy.acceptedConnections]).toEqual([false, 0]);
  });
});

it("takes a node that turns a login away for one that is up", async ({ bus, expect }) => {
  const settings = settingsOf({ url: bus.url.replace(/:[^:]*@/, ":wrong@") });
  const link = new Link("consumer", settings, { budget: new ChannelBudget() });
  await expect.poll(() => link.reaches(settings.addresses[0])).toBe(true);
});
