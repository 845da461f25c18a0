import { describe, expect, it, onTestFinished } from "vitest";
import { latch, ownBus } from "../../../test/bus.js";
import { range } from "../../../test/loop.js";
import { Broker } from "../../live/broker.js";
import { inTurn } from "../../live/dead/turn.js";
import { answering, begin, envOf } from "../../test/live.js";
import { idsIn, onEvents } from "../../test/parked.js";
import { click, consoleOn, pages, park, shows, toFailures } from "./rig.js";

const open = pages();
const billing = onEvents("billing");
const numbered = (length) => range(length).map((n) => ({ id: `m${n}` }));

/** Holds the turn and all the messages, as a command does at the end of its run. Gives the function that ends that. */
async function asRunningCommand(bus, count) {
  const [holds, released] = [latch(), latch()];
  const ended = inTurn(new Broker({}, envOf(bus.vhost)), billing, { onWait() {} }, async () => {
    const channel = await bus.raw();
    for (const _ of range(count)) await channel.get(`${billing}.dead`);
    holds.open();
    await released.opened;
    await channel.close();
    await expect.poll(async () => (await (await bus.raw()).checkQueue(`${billing}.dead`)).messageCount).toBe(count);
  });
  await holds.opened;
  return () => [released.open(), ended][1];
}

describe("beside other readers", () => {
  it("the page and a survey wait for a running command, and never take its queue for empty", async () => {
    const bus = await ownBus();
    await park(bus, billing, numbered(1));
    const served = await consoleOn(bus);
    const page = await open(served);
    await shows(page, ".attention", "1 parked message");
    const release = await asRunningCommand(bus, 1);
    const survey = begin(bus, onTestFinished, ["dead", "list", "--json"]);
    await page.getByRole("link", { name: "See why" }).click();
    await shows(page, "main", `Waiting for another reader of ${billing}`);
    await expect.poll(() => survey.output.stderr).toContain("Waiting for another reader");
    expect((await served.api("overview")).totals.parked).toBe(1);

    await release();
    await shows(page, ".count", "1");
    expect(idsIn({ json: JSON.parse((await survey.ended).stdout) })).toEqual({ [billing]: ["m0"] });
  });

  it("a change that waits for a command can be cancelled, and a command that has waited succeeds", async () => {
    const bus = await ownBus();
    const ids = await park(bus, billing, numbered(2));
    const page = await open(await consoleOn(bus, ["--allow-writes"]));
    await toFailures(page, 2);
    const release = await asRunningCommand(bus, 2);
    await expect
      .poll(() => bus.vhost.management.queue(`${billing}.dead`))
      .toMatchObject({ messages_unacknowledged: 2 });
    const purge = begin(bus, onTestFinished, ["dead", "purge", billing, "--limit", "1", "--yes"]);
    await click(page, "Purge all");
    await click(page, "Purge 2 messages");
    await shows(page, "dialog", "Waiting for another reader");
    await click(page, "Cancel");
    await shows(page, "dialog", "You cancelled it, with 2 still parked");

    await expect.poll(() => purge.output.stderr).toContain("Waiting for another reader");
    await release();
    expect(await purge.ended).toMatchObject({ code: 0, stdout: expect.stringContaining("1 message purged") });
    expect(await ids()).toHaveLength(1);
  });

  it("a command takes only what its question was about, though the console has taken those meanwhile", async () => {
    const bus = await ownBus();
    const ids = await park(bus, billing, numbered(2));
    const purge = begin(bus, onTestFinished, ["dead", "purge", billing], answering(null));
    await expect.poll(() => purge.output.stderr).toContain("Delete 2 parked messages");
    const { api, read } = await consoleOn(bus, ["--allow-writes"]);
    await api("changes", { deed: "redrive", keys: [(await read())[0].key] });
    await park(bus, billing, [{ id: "new" }]);
    purge.child.stdin.end("y\n");
    expect((await purge.ended).stdout).toContain("1 message purged");
    expect(await ids()).toEqual(["new"]);
  });

  it("a queue is left alone while another program holds some of it", async () => {
    const bus = await ownBus();
    await park(bus, billing, numbered(2));
    await (await bus.raw()).get(`${billing}.dead`);
    await expect
      .poll(() => bus.vhost.management.queue(`${billing}.dead`))
      .toMatchObject({ messages_unacknowledged: 1 });
    const { read, api } = await consoleOn(bus);
    expect(await read()).toEqual([]);
    expect((await api("failures")).readings).toMatchObject([
      { total: null, problem: expect.stringContaining("Another reader holds 1") },
    ]);
    expect(await bus.drain(`${billing}.dead`)).toMatchObject([{ fields: { redelivered: false } }]);
  });
});
