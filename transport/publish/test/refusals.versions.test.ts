import { describe } from "vitest";
import { type Bus, failureOf, unique } from "../../../test/bus.js";
import { eager, listenTo, testsOnBus } from "../../../test/loop.js";

const it = testsOnBus();

/** A service under a user of its own, and a queue that shows all that reaches its stream. */
async function shop(bus: Bus, permissions = {}, options = {}) {
  const [stream, proxy, raw] = [unique("stream"), await bus.proxy(), await bus.raw()];
  const url = (await bus.urlWith(permissions)).replace(/@.*\//, `@${new URL(proxy.url).host}/`);
  const service = bus.service("shop", { ...eager, url, ...options });
  const exchange = `${stream}.topic.exchange`;
  const user = new URL(url).username;
  const grant = () => bus.vhost.management.putPermissions(user);
  const tap = async () => {
    await raw.assertExchange(exchange, "topic");
    await raw.assertQueue(stream);
    await raw.bindQueue(stream, exchange, "#");
  };
  return { service, stream, exchange, user, proxy, raw, grant, tap, heard: listenTo(service) };
}

const stalledWith = (code: string) => ({ ready: false, error: { code }, stalls: [{ role: "publisher" }] });

describe.concurrent("a publisher that can never publish makes its service unready, until the cause is gone", () => {
  it("without write permission, through a reconnect too", async ({ bus, expect }) => {
    const { service, stream, proxy, grant, tap, heard } = await shop(bus, { write: "^$" });
    const publisher = service.addCustomStreamPublisher(stream);
    await Promise.all([service.start(), tap()]);
    expect(await failureOf(publisher.publish("Key", 1))).toMatchObject({ code: "ACCESS_DENIED" });
    expect(service.health()).toMatchObject(stalledWith("ACCESS_DENIED"));
    proxy.cut();
    await expect.poll(() => heard.connected).toHaveLength(2);
    // Nothing tells of the checks that are refused meanwhile.
    await new Promise((resolve) => setTimeout(resolve, 500));
    expect(service.health()).toMatchObject(stalledWith("ACCESS_DENIED"));

    await grant();
    await expect.poll(() => service.health().ready).toBe(true);
    expect([heard.stalled.length, heard.unstalled.length, await bus.drain(stream)]).toEqual([1, 1, []]);
    expect(bus.logs.filter((line) => line.startsWith("error"))).toEqual([expect.stringContaining("ACCESS_REFUSED")]);
  });

  it("without write permission for its queue, or its requests", async ({ bus, expect }) => {
    const { service, grant } = await shop(bus, { write: "^$" });
    const [jobs, billing] = [service.addQueuePublisher("jobs"), service.addServiceRequestPublisher(unique("billing"))];
    await service.start();
    await Promise.all([jobs.publish("Key", 1), billing.request("Key", 1), billing.request("Key", 2)].map(failureOf));
    expect(service.health().stalls).toHaveLength(2);
    await grant();
    await expect.poll(() => service.health().ready).toBe(true);
  });

  it("without its exchange, under declare: false", async ({ bus, expect }) => {
    const { service, stream, tap } = await shop(bus, {}, { declare: false });
    const publisher = service.addCustomStreamPublisher(stream);
    await service.start();
    await failureOf(publisher.publish("Key", 1));
    await new Promise((resolve) => setTimeout(resolve, 500));
    expect(service.health()).toMatchObject(stalledWith("TOPOLOGY_MISSING"));
    await tap();
    await expect.poll(() => service.health().ready).toBe(true);
  });

  it("with a destination that cannot be declared", async ({ bus, expect }) => {
    const { service, stream, exchange, raw, grant } = await shop(bus, { configure: "^$" });
    await service.start();
    service.addCustomStreamPublisher(stream);
    await expect.poll(() => service.health()).toMatchObject(stalledWith("ACCESS_DENIED"));
    await grant();
    await expect.poll(() => service.health().ready).toBe(true);
    await raw.checkExchange(exchange);
  });
});

it("stays ready when the broker refuses one key, one message or a delay", async ({ bus, expect }) => {
  const { service, stream, exchange, user, raw, heard } = await shop(bus, { write: "^stream" });
  const publisher = service.addCustomStreamPublisher(stream, { mandatory: true });
  await service.start();
  await bus.vhost.management.put(["topic-permissions", bus.vhost.name, user], { exchange, write: "^Good", read: ".*" });
  const codeOf = async (message) => (await failureOf(publisher.send({ payload: 1, ...message }))).code;
  expect(await codeOf({ routingKey: "Bad" })).toBe("ACCESS_DENIED");
  expect(await codeOf({ routingKey: "Good" })).toBe("UNROUTABLE");
  expect(await codeOf({ routingKey: "Good", delayMs: 1000 })).toBe("ACCESS_DENIED");
  await raw.deleteExchange(exchange);
  expect(await codeOf({ routingKey: "Good" })).toBe("REFUSED");
  expect([service.health().ready, heard.stalled]).toEqual([true, []]);
});
