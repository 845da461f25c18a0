import { describe, expect, it } from "vitest";
import { consumes, service as topology } from "../../../spec/test/topologies.js";
import { ownBus } from "../../../test/bus.js";
import { never } from "../../../test/loop.js";
import { onEvents } from "../../test/parked.js";
import { consoleOn, pages, park, publisherOn, shows, started } from "./rig.js";

const open = pages();

describe("the overview", () => {
  it("counts the retries that wait, and says where they may be another service's", async () => {
    const bus = await ownBus();
    const failing = (each) =>
      each.addEventConsumer("A", () => Promise.reject(new Error("down")), { retry: { delaysMs: [never] } });
    for (const name of ["one", "two"]) await started(bus, name, failing);
    await started(bus, "apart", failing, { delayPrefix: "apart.delay" });
    await started(bus, "fine", (each) => each.addEventConsumer("A", () => {}));
    await (await publisherOn(bus)).publish("A", 1);
    const page = await open(await consoleOn(bus));
    await shows(page, ".tiles .waiting .figure", /^3$/);
    for (const [name, text] of [
      ["one", /^≤ 2$/],
      ["apart", /^1$/],
      ["fine", /^0$/],
    ])
      await shows(page, `[data-service=${name}] .waiting`, text);
  });

  it("puts first what needs attention: an expiry, a backlog without a consumer, parked messages, a missing queue", async () => {
    const bus = await ownBus();
    const consuming = (options) => (each) => each.addEventConsumer("A", () => {}, options);
    await started(bus, "a-fine", consuming());
    await started(bus, "b-failing", consuming());
    const leaving = [
      await started(bus, "c-down", consuming()),
      await started(bus, "d-brief", consuming({ queue: { expiresMs: 3_600_000 } })),
    ];
    await (await bus.raw()).assertQueue(`${onEvents("b-failing")}.dead`);
    (await bus.raw()).sendToQueue(`${onEvents("b-failing")}.dead`, Buffer.from("1"));
    const page = await open(await consoleOn(bus, ["-"], { input: JSON.stringify(topology("e-new", consumes("A"))) }));
    for (const name of ["c-down", "d-brief"]) await page.locator(`[data-service=${name}] .good`).waitFor();
    for (const { service } of leaving) await service.close();
    await (await publisherOn(bus)).publish("A", 1);

    await expect
      .poll(() => page.locator(".attention li b").allTextContents())
      .toEqual([
        "d-brief: A queue is near its expiry",
        "c-down: 1 message and no consumer",
        "d-brief: 1 message and no consumer",
        "b-failing: 1 parked message",
        "e-new: No queue",
      ]);
    await shows(page, ".near-expiry", /deletes it with its messages in about (59|60) minutes/);
    await shows(page, ".unread-backlog", "in about 5 days");
    await expect
      .poll(() => page.locator(".services .name").allTextContents())
      .toEqual(["d-brief", "c-down", "b-failing", "e-new", "a-fine", "shop"]);
    expect(await page.title()).toMatch(/^\(3\) Overview/);
    expect(await page.locator("[data-service=c-down] .backlog .line").getAttribute("d")).toMatch(
      /^M[\d.]+,23\.0L.*100\.0,2\.0h0$/,
    );
  });

  it("shows no figure once the console has been silent for ten seconds, or has ended", async () => {
    const bus = await ownBus();
    await park(bus, onEvents("billing"), [{ id: "1" }]);
    const served = await consoleOn(bus);
    const page = await open(served);
    await page.clock.install();
    await page.reload();
    await shows(page, "[data-service=billing] .parked", /^1$/);
    served.child.kill("SIGSTOP");
    await page.waitForRequest(/api\/overview/);
    await page.clock.fastForward(10_500);
    await shows(page, ".notice", /No figures since.*has not answered yet/);
    expect(new Set(await page.locator(".figure").allTextContents())).toEqual(new Set(["?"]));
    served.child.kill("SIGKILL");
    await shows(page, "[role=alert]", "Is hopline console still running?");
  });
});
