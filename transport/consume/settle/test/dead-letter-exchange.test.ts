import { describe, expect, it } from "vitest";
import { sharedBus, unique } from "../../../../test/bus.js";
import { failing, subscriber } from "../../../../test/failing.js";

const busFor = sharedBus();

/** A failing subscriber whose dead-letter exchange leads to a queue of the same name. */
async function deadLettering(options = {}, queueOptions = {}) {
  const bus = busFor();
  const dlx = unique("dlx");
  const channel = await bus.raw();
  await channel.assertExchange(dlx, "fanout");
  await channel.assertQueue(dlx, queueOptions);
  await channel.bindQueue(dlx, dlx, "");
  const service = await subscriber(bus, failing, { retry: false, deadLetterExchange: dlx, ...options });
  return { ...service, bus, channel, dlx };
}

describe("a dead-letter exchange", () => {
  it.each([
    [{}, "Key"],
    [{ deadLetterRoutingKey: "failed" }, "failed"],
    [{ retry: { delaysMs: [0] } }, "Key"],
    [{ ephemeral: true }, "Key"],
  ])("takes the parked message with %j, under the key %s", async (options, routingKey) => {
    const { bus, dlx, exchange, send, parked, listParked } = await deadLettering(options);
    await send(1);
    await expect.poll(() => parked).toHaveLength(1);
    const headers = { "hopline-reason": "attempts-exhausted", "hopline-exchange": exchange, "hopline-key": "Key" };
    expect(await bus.drain(dlx)).toMatchObject([
      { fields: { routingKey }, properties: { headers }, content: Buffer.from("1") },
    ]);
    expect(await listParked()).toEqual([]);
  });

  it.each([
    ["is missing", {}, ({ channel, dlx }) => channel.deleteExchange(dlx)],
    ["leads nowhere", {}, ({ channel, dlx }) => channel.deleteQueue(dlx)],
    ["leads to a full queue", { maxLength: 0, overflow: "reject-publish" }, () => {}],
  ])("is passed over for the dead queue if it %s", async (_, queueOptions, spoil) => {
    const service = await deadLettering({}, queueOptions);
    await spoil(service);
    await service.send(1, 2, 3);
    await expect.poll(() => service.parked).toHaveLength(3);
    expect((await service.listParked()).map(({ payload }) => payload).sort()).toEqual([1, 2, 3]);
    expect(service.bus.logs.join("\n")).toContain("passing over the dead-letter exchange");
  });

  it.each([
    [false, 2],
    [{ delaysMs: [0] }, 4],
  ])("makes no loop if it leads back to the same queue, with retry %j", async (retry, runs) => {
    const service = await deadLettering({ retry });
    await service.channel.bindQueue(service.queue, service.dlx, "");
    await service.send(1);
    await expect.poll(() => service.parked).toHaveLength(2);
    expect(await service.listParked()).toHaveLength(1);
    expect(service.runs).toHaveLength(runs);
  });
});
