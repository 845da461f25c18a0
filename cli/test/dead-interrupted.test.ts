import { describe } from "vitest";
import { unique } from "../../test/bus.js";
import { countsOf, testsOnBus } from "../../test/loop.js";
import { answering, begin } from "./live.js";

const it = testsOnBus();

describe.concurrent("Ctrl-C ends hopline dead with 130", () => {
  it.for([
    [["list"], undefined],
    [["show"], undefined],
    [["redrive"], { queue: "jobs", redriven: 0, left: null, interrupted: true }],
    [["purge", "--yes"], { queue: "jobs", purged: 0, left: null, interrupted: true }],
  ])("while %j waits for a mute broker", async ([command, report], { bus, expect, onTestFinished }) => {
    const proxy = await bus.proxy();
    proxy.silence();
    const { child, ended } = begin(bus, onTestFinished, ["dead", ...command, "jobs", "--json", "--url", proxy.url]);
    await expect.poll(() => proxy.acceptedConnections).toBe(1);
    child.kill("SIGINT");
    const { code, stdout } = await ended;
    expect([code, stdout ? JSON.parse(stdout) : undefined]).toEqual([130, report]);
  });

  it("while a purge asks, and deletes nothing", async ({ bus, expect, onTestFinished }) => {
    const [queue, raw] = [unique("jobs"), await bus.raw()];
    await raw.assertQueue(`${queue}.dead`);
    raw.sendToQueue(`${queue}.dead`, Buffer.from("1"));
    await raw.waitForConfirms();
    const { child, output, ended } = begin(bus, onTestFinished, ["dead", "purge", queue], answering(null));
    await expect.poll(() => output.stderr).toContain("[y/N]");
    child.kill("SIGINT");
    expect(await ended).toMatchObject({ code: 130, stdout: "" });
    expect(await countsOf(bus, `${queue}.dead`)).toMatchObject({ messages: 1 });
  });
});
