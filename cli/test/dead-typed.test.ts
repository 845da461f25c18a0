import { listParked, PermanentError } from "hopline";
import { describe, expect } from "vitest";
import { unique } from "../../test/bus.js";
import { countsOf, testsOnBus } from "../../test/loop.js";
import { answering, run, runJson } from "./live.js";
import { idsIn, keeping, onEvents, park } from "./parked.js";

const it = testsOnBus();
const saying = (text) => expect.stringContaining(text);
const hoursAgo = (hours) => new Date(Date.now() - hours * 3_600_000).toISOString();

describe.concurrent("a service's name", { timeout: 120_000 }, () => {
  it("stands for all its queues, and for no other service's", async ({ bus, expect }) => {
    const name = unique("billing");
    const own = {
      [`audit.topic.exchange.queue.${name}`]: [{ id: "stream" }],
      [`${name}.direct.exchange.request.queue`]: [{ id: "request" }],
      [onEvents(name)]: [{ id: "event" }],
      [`tax.headers.exchange.response.queue.${name}`]: [{ id: "response" }],
      [onEvents(`${name}-slow`)]: [{ id: "suffix", "parked-by": name }],
    };
    for (const [queue, messages] of Object.entries(own)) await park(bus, queue, messages);
    const theirs = await park(bus, onEvents(`${name}-eu`), [{ id: "theirs", "parked-by": `${name}-eu` }]);
    const unsigned = await park(bus, onEvents(`${name}-old`), [{ id: "unsigned" }]);

    expect(Object.values(idsIn(await runJson(bus, ["dead", "list", name]))).join(" ")).toBe(
      "stream request event response unsigned suffix",
    );
    expect((await runJson(bus, ["dead", "show", name, "resp"])).json).toMatchObject([{ id: "response" }]);
    expect(await runJson(bus, ["dead", "redrive", name, "--limit", "2"])).toMatchObject({
      code: 0,
      json: { queue: name, redriven: 2, left: 2, queues: [1, 1, 0, 0].map((redriven) => ({ redriven })) },
    });
    expect(await countsOf(bus, `${name}.direct.exchange.request.queue`)).toMatchObject({ messages: 1 });
    expect(await run(bus, ["dead", "purge", name, "--yes"])).toEqual({
      code: 0,
      stdout: expect.stringMatching(/-slow: 1 message purged\n3 messages purged\n$/),
      stderr: saying(`Left out: 1 message of "${onEvents(`${name}-old`)}"`),
    });
    expect([await theirs(), await unsigned()]).toEqual([["theirs"], ["unsigned"]]);
  });

  it("goes by who parked a message where another service has the queue's name", async ({ bus, expect }) => {
    const name = unique("billing");
    await park(bus, `${name}-eu.direct.exchange.request.queue`, []);
    const messages = [
      { id: "suffix", "parked-by": name },
      { id: "theirs", "parked-by": `${name}-eu` },
      { id: "unsigned" },
    ];
    const ids = await park(bus, onEvents(`${name}-eu`), messages);
    expect(Object.values(idsIn(await runJson(bus, ["dead", "list", name])))).toEqual([["suffix", "unsigned"]]);
    expect(await run(bus, ["dead", "purge", `${name}-eu`, "--yes"])).toMatchObject({ code: 0 });
    expect(await ids()).toEqual(["suffix"]);
  });

  it("is suggested for a near miss, and for its start", async ({ bus, expect }) => {
    const stem = unique("shipping");
    const ids = await park(bus, onEvents(`${stem}-api`), [{ id: "1", "parked-by": `${stem}-api` }]);
    const refusal = { code: 1, stdout: "", stderr: saying(`Did you mean "${stem}-api"?`) };
    expect(await run(bus, ["dead", "list", `${stem}-apo`])).toEqual(refusal);
    expect(await run(bus, ["dead", "purge", stem, "--yes"])).toEqual(refusal);
    expect(await ids()).toEqual(["1"]);
  });

  it("finds what it can without the management API, and says what it could not", async ({ bus, expect }) => {
    const [name, requests] = [unique("tax"), (name) => `${name}.direct.exchange.request.queue`];
    for (const queue of [onEvents(name), requests(name), onEvents(`${name}-slow`)])
      await park(bus, queue, [{ id: "1" }]);
    const refusing = bus.vhost.managementUrl.replace(/\/\/.*@/, "//nobody:wrong@");
    const listed = await runJson(bus, ["dead", "list", name, "--management-url", refusing]);
    expect(Object.keys(idsIn(listed)).sort()).toEqual([onEvents(name), requests(name)]);
    expect(listed).toMatchObject({ stderr: saying("with a suffix"), json: { caveat: saying("401") } });
  });

  it("does not widen a purge of a queue that has the same name", async ({ bus, expect }) => {
    const name = unique("mail");
    const [own, events] = [await park(bus, name, [{ id: "1" }]), await park(bus, onEvents(name), [{ id: "2" }])];
    expect(idsIn(await runJson(bus, ["dead", "list", name]))).toEqual({ [name]: ["1"], [onEvents(name)]: ["2"] });
    expect(await run(bus, ["dead", "purge", name, "-y"])).toMatchObject({ code: 0, stderr: saying(onEvents(name)) });
    expect([await own(), await events()]).toEqual([[], ["2"]]);
  });
});

describe.concurrent("a selection", { timeout: 120_000 }, () => {
  it("that is misspelt or ambiguous is refused before anything is changed", async ({ bus, expect }) => {
    const queue = unique("jobs");
    const messages = [{ id: "ab12-x", reason: "attempts-exhausted" }, { id: "ab34-y" }, { id: "order-12" }];
    const ids = await park(bus, queue, messages);
    const refusals = await inTurn(bus, [
      ["redrive", queue, "--reason", "permanent", "--reason", "attempts-exausted"],
      ["purge", queue, "--yes", "--id", "order-12", "--id", "ab", "--limit", "1"],
      ["redrive", queue, "--id", "order-1"],
    ]);
    expect(refusals).toMatchObject([
      { code: 2, stdout: "", stderr: saying('Did you mean "attempts-exhausted"?') },
      { code: 2, stdout: "", stderr: saying('"ab" is the start of 2 ids: "ab12-x", "ab34-y"') },
      { code: 1, stdout: "", stderr: saying("give its whole id") },
    ]);
    expect(await ids()).toEqual(["ab12-x", "ab34-y", "order-12"]);
  });

  it("takes a pattern, the start of an id, and a whole id before a longer one", async ({ bus, expect }) => {
    const queue = unique("jobs");
    const orders = [
      { id: "a", type: "Order.Created" },
      { id: "b", type: "Order.Paid" },
    ];
    const ids = await park(bus, queue, [{ id: "17" }, { id: "1" }, { id: "c0ffee" }, ...orders]);
    expect(await run(bus, ["dead", "purge", queue, "-y", "--id", "1", "--id", "c0f"])).toEqual({
      code: 0,
      stdout: "2 messages purged, 3 left\n",
      stderr: saying('"c0f" stands for "c0ffee".\n'),
    });
    expect((await run(bus, ["dead", "redrive", queue, "--type", "Order.*"])).stdout).toBe(
      "2 messages redriven, 1 left\n",
    );
    expect(await ids()).toEqual(["17"]);
  });

  it("by time is summed up by error, and a dry run changes nothing", async ({ bus, expect }) => {
    const queue = unique("jobs");
    const at = (hours, error) => ({ id: `${hours}h`, error, "parked-at": hoursAgo(hours) });
    const messages = [
      at(9, "old"),
      at(4, "no card"),
      at(3, "order A-17 is late"),
      at(2, "order A-18 is late"),
      at(0, "new"),
    ];
    const ids = await park(bus, queue, [...messages, { id: "undated" }]);
    const period = ["--since", "5h", "--until", hoursAgo(1)];
    const errors =
      /\n {2}2 {2}permanent of "A" from \S+ to \S+\n {4}order A-17 is late\n {2}1 {2}permanent of "A" at \S+\n {4}no card\n$/;
    const [summary, purge] = await inTurn(bus, [
      ["list", queue, "--summary", ...period],
      ["purge", queue, "--dry-run", ...period],
    ]);
    expect(summary).toEqual({ code: 0, stdout: expect.stringMatching(errors), stderr: saying("leave out 1 message") });
    expect(purge).toMatchObject({ code: 0, stdout: expect.stringMatching(errors) });
    expect(purge.stdout).toMatch(/^3 messages would be purged, 3 left\n/);
    expect((await runJson(bus, ["dead", "redrive", queue, "--dry-run", ...period])).json).toMatchObject({
      ...{ dryRun: true, matched: 3, redriven: 0, left: 6 },
      errors: [{ count: 2 }, { count: 1 }],
    });
    expect([(await ids()).length, (await countsOf(bus, queue)).messages]).toEqual([6, 0]);
    await run(bus, ["dead", "purge", queue, "-y", ...period]);
    expect(await ids()).toEqual(["9h", "0h", "undated"]);
  });
});

describe.concurrent("a redrive", { timeout: 120_000 }, () => {
  it("warns of a key that nothing handles, and shows when the message is parked again", async ({ bus, expect }) => {
    const service = bus.service(unique("billing"), { retry: false });
    const { queue } = service.addEventConsumer("Kept", () => Promise.reject(new PermanentError("no")));
    await service.start();
    const raw = await bus.raw();
    await raw.assertQueue(`${queue}.dead`, { arguments: keeping });
    for (const key of ["Kept", "Gone"]) {
      const headers = { "ce-id": key, "hopline-exchange": "events.topic.exchange", "hopline-key": key };
      raw.sendToQueue(`${queue}.dead`, Buffer.from("{}"), { headers });
    }
    await raw.waitForConfirms();
    const redrives = async () => (await listParked({ url: bus.url, queue })).map((each) => each.redrives);
    const warning = `Warning: Nothing handles "Gone" any more: queue "${queue}" is not bound by it. It will be parked again.\n`;

    const declined = await run(bus, ["dead", "redrive", queue], answering("n\n"));
    expect(declined).toMatchObject({ code: 1, stderr: saying(`${warning}Redrive 2 parked messages`) });
    expect(await redrives()).toEqual([0, 0]);
    expect(await run(bus, ["dead", "redrive", queue])).toEqual({
      code: 0,
      stdout: "2 messages redriven\n",
      stderr: saying(warning),
    });
    await expect.poll(redrives).toEqual([1, 1]);
    expect((await run(bus, ["dead", "list", queue])).stdout).toMatch(
      / no-handler .* \(redriven once, at \d{4}-\S+Z\)\n/,
    );
  });
});

/** Two runs on one queue at once would each see a part of it. */
async function inTurn(bus, calls) {
  const results = [];
  for (const args of calls) results.push(await run(bus, ["dead", ...args]));
  return results;
}
