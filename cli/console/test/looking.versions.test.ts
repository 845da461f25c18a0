import { listParked } from "hopline";
import { describe, expect, it } from "vitest";
import { ownBus } from "../../../test/bus.js";
import { range } from "../../../test/loop.js";
import { isFrom } from "../../../test/version.js";
import { runJson } from "../../test/live.js";
import { idsIn, onEvents, park } from "../../test/parked.js";
import { click, consoleOn, pages, shows } from "./rig.js";

const open = pages();
const billing = onEvents("billing");
const numbered = (length) => range(length).map((n) => ({ id: `m${n}` }));

/** Each message's id, and how often it was delivered before. It empties the queue. */
const deliveriesIn = async (bus) =>
  (await bus.drain(`${billing}.dead`)).map(({ properties: { headers } }) => [
    headers["ce-id"],
    headers["x-acquired-count"] ?? headers["x-delivery-count"] ?? 0,
  ]);

describe("looking is harmless", () => {
  it("no refresh or reload of any view delivers a parked message", async () => {
    const bus = await ownBus();
    await park(bus, billing, numbered(3));
    const served = await consoleOn(bus);
    const page = await open(served);
    for (const [view, text] of [
      ["", "3 parked messages"],
      ["map", "3 parked"],
      ["failures", "3 messages parked"],
    ]) {
      await page.goto("about:blank");
      await page.goto(`${served.base}#/${view}`);
      await shows(page, "main", text);
      await page.waitForResponse(/api\/overview/);
    }
    expect(await deliveriesIn(bus)).toEqual([
      ["m0", 0],
      ["m1", 0],
      ["m2", 0],
    ]);
  });

  it("one reading serves every reload, message and tab", async () => {
    const bus = await ownBus();
    await park(bus, billing, numbered(2));
    const served = await consoleOn(bus);
    const page = await open(served);
    await shows(page, ".attention", "2 parked messages");
    await page.goto("about:blank");
    await page.goto(`${served.base}#/failures`);
    await click(page, "Read them");
    await page.locator("article.group [data-row]").click();
    await page.getByRole("link", { name: "m1" }).click();
    await page.reload();
    await shows(page, ".payload", "{}");
    const tab = await open(served);
    await tab.getByRole("link", { name: "See why" }).click();
    await shows(tab, ".count", "2");
    expect(await deliveriesIn(bus)).toEqual([
      ["m0", 1],
      ["m1", 1],
    ]);
  });

  it("two consoles, their tabs and commands at once each see every message, and keep the order", async () => {
    const bus = await ownBus();
    const all = numbered(400);
    const ids = await park(bus, billing, all);
    const consoles = [await consoleOn(bus), await consoleOn(bus)];
    const readAgain = async ({ api }) => {
      for (const _ of range(3)) {
        await api("failures/read", {});
        expect(await api("failures")).toMatchObject({ matched: 400, readings: [{ total: 400 }] });
      }
    };
    const list = async () =>
      expect(idsIn(await runJson(bus, ["dead", "list", billing]))).toEqual({ [billing]: all.map(({ id }) => id) });
    await Promise.all([...consoles, ...consoles].map(readAgain).concat(list(), list()));
    expect(await ids()).toEqual(all.map(({ id }) => id));
    expect((await bus.vhost.management.queues()).map(({ name }) => name).sort()).toEqual([billing, `${billing}.dead`]);
  });

  it("a command goes without a turn where the vhost has no connection for one", async () => {
    const bus = await ownBus();
    await park(bus, billing, numbered(1));
    const { management } = bus.vhost;
    // Before RabbitMQ 4.3 a run has a second connection, for its copies.
    await management.put(["vhost-limits", management.vhost, "max-connections"], { value: isFrom("4.3") ? 2 : 3 });
    const env = { RABBITMQ_MANAGEMENT_URL: "" };
    expect(idsIn(await runJson(bus, ["dead", "list", billing], { env }))).toEqual({ [billing]: ["m0"] });
  });

  it("a queue whose delivery limit is low is not read", async () => {
    const bus = await ownBus();
    await park(bus, billing, numbered(1), { "x-queue-type": "quorum", "x-delivery-limit": 1 });
    const page = await open(await consoleOn(bus));
    await page.getByRole("link", { name: "See why" }).click();
    await shows(page, "main", /was not read in full.*delivery limit is low.*hopline dead list/);
    expect(await deliveriesIn(bus)).toEqual([["m0", 0]]);
  });

  it("a user who may only read gets the list, and a message is known again after a run has copied it", async () => {
    const bus = await ownBus();
    await park(bus, billing, numbered(2));
    const env = { RABBITMQ_URL: await bus.urlWith({ configure: "", write: "" }) };
    const { read } = await consoleOn(bus, [], { env });
    const keys = (await read()).map(({ key }) => key);
    const [copied] = await listParked({ url: bus.url, queue: billing }).then(() =>
      listParked({ url: bus.url, queue: billing }),
    );
    expect("hopline-read-by" in copied.headers).toBe(!isFrom("4.3"));
    expect([keys.length, (await read()).map(({ key }) => key)]).toEqual([2, keys]);
  });
});

it("queueCounts with verifyEmpty: false does not subscribe to an empty dead queue", async () => {
  const bus = await ownBus();
  const service = bus.service("ops");
  // Such a queue is deleted when its last consumer leaves.
  await (await bus.raw()).assertQueue("brief.dead", { autoDelete: true });
  expect(await service.queueCounts("brief.dead", { verifyEmpty: false })).toEqual({ messages: 0, consumers: 0 });
  expect(await service.queueCounts("brief.dead")).toEqual({ messages: 0, consumers: 0 });
  await expect.poll(() => bus.vhost.management.queue("brief.dead")).toBeUndefined();
  await expect(service.queueCounts(billing, { verify: false })).rejects.toMatchObject({ code: "INVALID_OPTION" });
});
