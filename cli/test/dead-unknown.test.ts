import { listParked } from "hopline";
import { startBroker } from "hopline/tck";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { service, works } from "../../spec/test/topologies.js";
import { failureOf, ownBus } from "../../test/bus.js";
import { run, runJson } from "./live.js";
import { idsIn, keeping, onEvents, park } from "./parked.js";

const saying = (text) => expect.stringContaining(text);
const withoutUrl = { env: { RABBITMQ_URL: undefined } };

describe.concurrent("dead list gives no false all-clear", { timeout: 120_000 }, () => {
  let starting: ReturnType<typeof startBroker>;
  beforeAll(() => {
    starting = startBroker({ config: ["management_agent.disable_metrics_collector = true"] });
  });
  afterAll(async () => (await starting).stop());

  it("with the broker's statistics off", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished, await starting);
    const queue = onEvents("billing");
    await park(bus, queue, [{ id: "1" }]);
    expect(await bus.vhost.management.queue(`${queue}.dead`)).not.toHaveProperty("messages");
    expect(idsIn(await runJson(bus, ["dead", "list"]))).toEqual({ [queue]: ["1"] });
    expect(idsIn(await runJson(bus, ["dead", "list", "billing"]))).toEqual({ [queue]: ["1"] });
    expect(await run(bus, ["dead", "list", "--vhost", bus.vhost.name], withoutUrl)).toMatchObject({
      code: 1,
      stdout: `${queue}: count unknown\n  The broker has no statistics for it. Set RABBITMQ_URL, or pass --url.\n`,
    });
  });

  it("for a queue that is down", async ({ expect, onTestFinished }) => {
    const broker = await starting;
    const bus = await ownBus(onTestFinished, broker);
    await park(bus, "healthy", [{ id: "1" }]);
    await park(bus, "leaderless", [{ id: "2" }]);
    await park(bus, "stopped", [{ id: "3" }], { "x-queue-type": "classic" });
    const queueOf = (name) =>
      `element(2, rabbit_amqqueue:lookup(rabbit_misc:r(<<"${bus.vhost.name}">>, queue, <<"${name}.dead">>)))`;
    await broker.ctl(
      "eval",
      `ok = ra:stop_server(quorum_queues, amqqueue:get_pid(${queueOf("leaderless")})),
       Q = ${queueOf("stopped")},
       rabbit_amqqueue:update(amqqueue:get_name(Q), fun(Old) -> amqqueue:set_state(Old, crashed) end).`,
    );
    const unknown = { total: null, complete: false, problem: expect.any(String) };
    expect(await runJson(bus, ["dead", "list"])).toMatchObject({
      code: 1,
      stderr: saying('More may be parked in "leaderless", "stopped".'),
      json: { queues: [{ queue: "healthy", total: 1, complete: true }, unknown, unknown] },
    });
    expect(await failureOf(listParked({ url: bus.url, queue: "stopped" }))).toMatchObject({ code: "UNAVAILABLE" });
  });

  it("for a user who may not read every queue", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    for (const queue of ["open", "secret"]) await park(bus, queue, [{ id: "1" }]);
    const RABBITMQ_URL = await bus.urlWith({ configure: "^open", write: "^amq", read: "^open" });
    expect(await runJson(bus, ["dead", "list"], { env: { RABBITMQ_URL } })).toMatchObject({
      code: 1,
      json: {
        queues: [{ messages: [{ id: "1" }] }, { queue: "secret", complete: false, problem: saying("ACCESS_REFUSED") }],
      },
    });
  });

  it("from statistics that lag", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    await park(bus, "jobs", []);
    await expect.poll(() => bus.vhost.management.queue("jobs.dead"), { interval: 250 }).toHaveProperty("messages", 0);
    expect(await run(bus, ["dead", "list", "--vhost", bus.vhost.name], withoutUrl)).toEqual({
      code: 0,
      stdout: expect.stringMatching(/^Nothing was parked .* when the broker last counted\n$/),
      stderr: saying("statistics, which lag"),
    });
  });

  it("while another reader holds the messages", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    await park(bus, "jobs", [{ id: "1" }]);
    await (await bus.raw()).get("jobs.dead");
    const statistics = () => bus.vhost.management.queue("jobs.dead");
    await expect.poll(statistics, { interval: 250 }).toHaveProperty("messages_unacknowledged", 1);
    const input = JSON.stringify(service("worker", works("jobs", "#")));
    const [listed, redriven, drift] = await Promise.all([
      run(bus, ["dead", "list"]),
      run(bus, ["dead", "redrive", "jobs"]),
      runJson(bus, ["drift", "-", "--ignore", "no-consumer"], { input }),
    ]);
    const said = saying("Another reader holds 1 more message");
    expect([listed, redriven]).toMatchObject([
      { code: 1, stdout: said },
      { code: 1, stderr: said },
    ]);
    expect(drift.json.findings).toMatchObject([{ code: "parked-messages", messages: 1 }]);
  });

  it("for the orphans of a ladder whose prefix was not given", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const raw = await bus.raw();
    await raw.assertQueue("slow.orphans", { arguments: keeping });
    raw.sendToQueue("slow.orphans", Buffer.from("{}"), { headers: { "ce-id": "lost" } });
    await raw.waitForConfirms();
    expect(idsIn(await runJson(bus, ["dead", "list", "slow.orphans"]))).toEqual({ "slow.orphans": ["lost"] });
  });
});
