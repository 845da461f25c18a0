import { describe } from "vitest";
import { unique } from "../../../test/bus.js";
import { testsOnBus } from "../../../test/loop.js";
import { streamPair } from "../../../test/pair.js";

const it = testsOnBus();

/** "shop" sends events to "gateway", which asks a responder. Both of them can take the response. */
async function threeServices(bus, pick = (headers) => headers, options = {}) {
  const [target, stream] = [unique("billing"), unique("stream")];
  const [billing, gateway, shop] = [target, "gateway", "shop"].map((name) => bus.service(name));
  const answered = [];
  billing.addServiceRequestConsumer("Ask", ({ deliveryInfo }) => deliveryInfo.headers.service);
  for (const service of [gateway, shop]) {
    service.addServiceResponseConsumer(target, "Ask", () => void answered.push(service.serviceName));
  }
  const requests = gateway.addServiceRequestPublisher(target, options);
  gateway.addCustomStreamConsumer(stream, "#", (event) => requests.publish("Ask", 1, pick(event.deliveryInfo.headers)));
  const events = shop.addCustomStreamPublisher(stream);
  await Promise.all([billing, gateway, shop].map((service) => service.start()));
  return { requests, events, answered, warnings: () => bus.logs.filter((line) => line.includes("service header")) };
}

describe.concurrent("a service header", () => {
  it("that the caller gives decides who gets the response", async ({ bus, expect }) => {
    const { requests, answered, warnings } = await threeServices(bus);
    await requests.publish("Ask", 1, { service: "shop", "ce-source": "shop" });
    await expect.poll(() => answered).toEqual(["shop"]);
    expect(warnings()).toEqual([]);
  });

  it("that a handler picks out of its message sends the response to that message's sender", async ({ bus, expect }) => {
    const { events, answered, warnings } = await threeServices(bus, ({ service }) => ({ service }));
    await events.publish("Key", 1);
    await expect.poll(() => answered).toEqual(["shop"]);
    expect(warnings()).toEqual([]);
  });

  it("that a handler passes on with all the others is replaced, with one warning", async ({ bus, expect }) => {
    const { events, answered, warnings } = await threeServices(bus);
    await Promise.all([events.publish("Key", 1), events.publish("Key", 2)]);
    await expect.poll(() => answered).toEqual(["gateway", "gateway"]);
    expect(warnings()).toEqual([expect.stringMatching(/^warn: .*keepServiceHeader: true/)]);
  });

  it("that is passed on is kept with keepServiceHeader", async ({ bus, expect }) => {
    const { events, answered, warnings } = await threeServices(bus, undefined, { keepServiceHeader: true });
    await events.publish("Key", 1);
    await expect.poll(() => answered).toEqual(["shop"]);
    expect(warnings()).toEqual([]);
  });

  it.for([7, ""])("of %j is replaced, with a warning", async (service, { bus, expect }) => {
    const { requests, answered, warnings } = await threeServices(bus);
    await requests.publish("Ask", 1, { service });
    await expect.poll(() => answered).toEqual(["gateway"]);
    expect(warnings()).toHaveLength(1);
  });

  it("is replaced on a request that is awaited, with a warning", async ({ bus, expect }) => {
    const { requests, warnings } = await threeServices(bus, undefined, { keepServiceHeader: true });
    expect(await requests.request("Ask", 1, { headers: { service: "shop" } })).toBe("gateway");
    expect(warnings()).toHaveLength(1);
  });

  it("on an event is kept, and replaced without a word when it is passed on later", async ({ bus, expect }) => {
    const { publisher, events } = await streamPair(bus);
    await publisher.publish("Key", 1, { service: "till" });
    await expect.poll(() => events).toHaveLength(1);
    await publisher.publish("Key", 2, events[0].deliveryInfo.headers);
    await expect.poll(() => events.map(({ deliveryInfo }) => deliveryInfo.headers.service)).toEqual(["till", "orders"]);
    expect(bus.logs).toEqual([]);
  });
});
