import { describe } from "vitest";
import { unique } from "../../../test/bus.js";
import { listenTo, loop, testsOnBus } from "../../../test/loop.js";

const it = testsOnBus();
const often = { bindingCheckMs: 200, stallTimeoutMs: 5000 };

const bindingsTo = async (bus, destination) =>
  (await bus.vhost.management.bindings()).filter((binding) => binding.source && binding.destination === destination);

describe.concurrent("when an exchange is deleted", () => {
  it("its consumer declares it again, with its bindings, and says so", async ({ bus, expect }) => {
    const { service, exchange, queue } = loop(bus, often);
    await service.start();
    await bus.vhost.management.deleteExchange(exchange);

    await expect.poll(() => bus.logs).toEqual([expect.stringMatching(/^warn: .* had been deleted. Both are back/)]);
    expect(await bindingsTo(bus, queue)).toMatchObject([{ source: exchange, routing_key: "#" }]);
  });

  it("and its publisher makes it again, both say so, and the consumer gets events again", async ({ bus, expect }) => {
    const { name, service, exchange, queue, received } = loop(bus, { bindingCheckMs: 4000 });
    const shop = bus.service("shop");
    const publisher = shop.addCustomStreamPublisher(name);
    await shop.start();
    await service.start();
    await bus.vhost.management.deleteExchange(exchange);

    await expect
      .poll(() =>
        publisher.publish("Key", 1).then(
          () => received.length,
          () => 0,
        ),
      )
      .toBeGreaterThan(2);
    expect(bus.logs).toEqual([
      expect.stringContaining(`error: hopline: exchange "${exchange}" has been deleted with its bindings`),
      expect.stringContaining(`and the bindings of queue "${queue}" are restored`),
    ]);
  });

  it("that someone else owns, its consumer is not ready until it is back", async ({ bus, expect }) => {
    const [exchange, queue, raw] = [unique("theirs"), unique("inbox"), await bus.raw()];
    await raw.assertExchange(exchange, "fanout");
    const service = bus.service("billing", often);
    service.addExternalConsumer({ queue, boundTo: { exchange, type: "fanout", declare: false } }, "#", () => {});
    await service.start();
    await raw.deleteExchange(exchange);

    await expect.poll(() => service.health()).toMatchObject({ ready: false, error: { code: "TOPOLOGY_MISSING" } });
    await raw.assertExchange(exchange, "fanout");
    await expect.poll(() => service.health().ready).toBe(true);
    expect(await bindingsTo(bus, queue)).toHaveLength(1);
  });

  it.for(["from", "to"])("that an exchange binding leads %s, the binding is restored", async (end, { bus, expect }) => {
    const binding = {
      from: { exchange: unique("from"), type: "fanout" },
      to: { exchange: unique("to"), type: "topic" },
    };
    const service = bus.service("router", often);
    service.addExchangeBinding(binding);
    await service.start();
    await bus.vhost.management.deleteExchange(binding[end].exchange);

    await expect.poll(() => bus.logs).toEqual([expect.stringContaining("Both are back")]);
    expect(await bindingsTo(bus, binding.to.exchange)).toHaveLength(1);
  });
});

describe.concurrent("a binding that someone removes", () => {
  it("comes back, also while its consumer is paused, but not where the check is off", async ({ bus, expect }) => {
    const [checked, unchecked] = [loop(bus, often), loop(bus, { ...often, bindingCheckMs: 0 })];
    const raw = await bus.raw();
    for (const { service, consumer, queue, exchange } of [unchecked, checked]) {
      await service.start();
      await consumer.pause();
      await raw.unbindQueue(queue, exchange, "#");
    }

    await expect.poll(() => bindingsTo(bus, checked.queue)).toHaveLength(1);
    await raw.unbindQueue(checked.queue, checked.exchange, "#");
    await expect.poll(() => bindingsTo(bus, checked.queue)).toHaveLength(1);
    expect(await bindingsTo(bus, unchecked.queue)).toEqual([]);
  });
});

it("warns of a binding that it may no longer make, stays ready, and restores it once it may", async ({
  bus,
  expect,
}) => {
  const url = await bus.urlWith({});
  const { service, name, queue, exchange } = loop(bus, { ...often, url });
  const [heard, { management }, { username }] = [listenTo(service), bus.vhost, new URL(url)];
  await service.start();
  await management.putPermissions(username, { write: "^$" });
  // A channel remembers what it was allowed. This refusal ends the one on which the service declares.
  await service
    .addCustomStreamConsumer(`${name}-other`, "#", () => {})
    .whenReady()
    .catch(() => {});
  await expect.poll(() => bus.logs).toContainEqual(expect.stringContaining("bindings cannot be checked"));
  await (await bus.raw()).unbindQueue(queue, exchange, "#");
  await management.putPermissions(username, {});

  await expect.poll(() => bindingsTo(bus, queue)).toHaveLength(1);
  expect(bus.logs.filter((line) => line.includes("bindings cannot be checked"))).toHaveLength(1);
  expect(heard.stalled).toEqual([]);
});
