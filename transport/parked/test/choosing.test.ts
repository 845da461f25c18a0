import { browseParked, listParked, purgeParked, redriveParked } from "hopline";
import { describe } from "vitest";
import { failureOf, unique } from "../../../test/bus.js";
import { failing, subscriber } from "../../../test/failing.js";
import { countsOf, testsOnBus } from "../../../test/loop.js";
import { importReleased } from "../../../test/released.js";

const it = testsOnBus();

/** A queue whose dead queue holds a message that was parked on each of these days of May, and one that does not say. */
async function stocked(bus, days) {
  const [queue, channel] = [unique("jobs"), await bus.raw()];
  for (const name of [queue, `${queue}.dead`]) await channel.assertQueue(name);
  for (const day of days) {
    const headers = { "ce-id": `${day}`, "ce-type": "A.B", "hopline-parked-at": may(day).toISOString() };
    channel.sendToQueue(`${queue}.dead`, Buffer.from(`${day}`), { headers });
  }
  channel.sendToQueue(`${queue}.dead`, Buffer.from("0"));
  await channel.waitForConfirms();
  const options = { url: bus.url, queue };
  return { channel, options, days: async () => (await listParked(options)).map(({ payload }) => payload) };
}

const may = (day) => new Date(Date.UTC(2026, 4, day));

describe.concurrent("parked messages", () => {
  it("are chosen from since up to until, and by a whole id or type alone", async ({ bus, expect }) => {
    const { options, days } = await stocked(bus, [11, 12, 13, 14]);
    for (const filter of [{ id: "1" }, { type: "A.*" }]) expect(await purgeParked({ ...options, filter })).toBe(0);
    expect(await purgeParked({ ...options, filter: { since: may(12), until: may(14) } })).toBe(2);
    expect(await purgeParked({ ...options, filter: { until: may(12) } })).toBe(1);
    for (const filter of [{ since: undefined }, { until: new Date("soon") }, { until: "2026-05-20" }])
      expect(await failureOf(purgeParked({ ...options, filter }))).toMatchObject({ code: "INVALID_OPTION" });
    expect(await days()).toEqual([14, 0]);
  });

  it("stay where they are in a dry run, which fails as the redrive would", async ({ bus, expect }) => {
    const { channel, options, days } = await stocked(bus, [1, 2]);
    const dry = { ...options, dryRun: true };
    expect([await purgeParked(dry), await redriveParked({ ...dry, limit: 2 })]).toEqual([3, 2]);
    expect(await countsOf(bus, options.queue)).toMatchObject({ messages: 0 });
    await channel.deleteQueue(options.queue);
    expect(await failureOf(redriveParked(dry))).toMatchObject({ code: "TOPOLOGY_MISSING" });
    expect(await failureOf(purgeParked({ ...options, dryRun: "yes" }))).toMatchObject({ code: "INVALID_OPTION" });
    expect(await days()).toEqual([1, 2, 0]);
  });

  it("are shown one by one", async ({ bus, expect }) => {
    const { options } = await stocked(bus, [1, 2]);
    const seen = [];
    expect(await browseParked({ ...options, limit: 2 }, (each) => seen.push(each))).toBe(2);
    expect(seen).toMatchObject([
      { id: "1", payload: 1 },
      { id: "2", payload: 2 },
    ]);
  });

  it("count their redrives through retries and other tools", async ({ bus, expect }) => {
    const service = await subscriber(bus, failing, { retry: { delaysMs: [0] } });
    const { queue } = service;
    const parkedTimes = async (times) => {
      await expect.poll(() => service.parked).toHaveLength(times);
      return (await service.listParked())[0];
    };
    await service.send(1);
    expect(await parkedTimes(1)).toMatchObject({ redrives: 0, redrivenAt: "", parkedBy: "billing" });
    const before = new Date().toISOString();
    await redriveParked({ url: bus.url, queue });
    const { redrives, redrivenAt, parkedAt } = await parkedTimes(2);
    expect([redrives, before <= redrivenAt && redrivenAt <= parkedAt]).toEqual([1, true]);

    const [[{ content, properties }], raw] = [await bus.drain(`${queue}.dead`), await bus.raw()];
    raw.sendToQueue(queue, content, properties);
    expect(await parkedTimes(3)).toMatchObject({ redrives: 2, redrivenAt: "" });
  });

  it("show a redrive when a service of the first release parks them again", async ({ bus, expect, onTestFinished }) => {
    const options = { url: bus.url, queue: unique("jobs") };
    const logger = { debug() {}, info() {}, warn() {}, error() {} };
    const old = new (await importReleased()).Connection({ url: bus.url, serviceName: "old", logger, retry: false });
    onTestFinished(() => old.close());
    let parked = 0;
    old.addQueueConsumer(options.queue, "#", failing, { onParked: () => parked++ });
    const publisher = old.addQueuePublisher(options.queue);
    await old.start();
    await publisher.publish("Key", 1);
    await expect.poll(() => parked).toBe(1);
    await redriveParked(options);
    await expect.poll(() => parked).toBe(2);
    expect(await listParked(options)).toMatchObject([{ redrives: 1, parkedBy: "" }]);
  });
});
