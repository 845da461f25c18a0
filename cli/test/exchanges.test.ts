import { describe, it } from "vitest";
import { ownBus, sharedBus, unique } from "../../test/bus.js";
import { hintFor } from "../live/tail-hints.js";
import { begin, run, runJson } from "./live.js";

const busFor = sharedBus();
const amqpOnly = { env: { RABBITMQ_MANAGEMENT_URL: undefined } };

async function watching(bus, { expect, onTestFinished }, args, options?) {
  const tail = begin(bus, onTestFinished, ["tail", ...args], options);
  await expect.poll(() => tail.output.stderr).toMatch(/Watching|hopline:/);
  return tail;
}

describe.concurrent("an external exchange", { timeout: 120_000 }, () => {
  it.for([
    ["topic", ["a.*"], 'routing key "a.*"', undefined],
    ["direct", [], 'routing key "a.b"', undefined],
    ["direct", ["a.b"], 'routing key "a.b"', amqpOnly],
    ["fanout", ["a.*"], "If that is a direct exchange", amqpOnly],
    ["headers", ["--match", "tier:=2"], 'with the headers {"tier":2}', amqpOnly],
  ])("of kind %s is watched by %j, and published to", async ([type, flags, said, options], context) => {
    const { expect } = context;
    const bus = busFor(context.onTestFinished);
    const exchange = unique("Shop:Orders");
    const raw = await bus.raw();
    await raw.assertExchange(exchange, type, { durable: false, alternateExchange: "none" });
    await raw.assertQueue(exchange);
    await raw.bindQueue(exchange, exchange, "a.b", { tier: 2 });
    const url = await bus.urlWith({ configure: "hopline-tail-", write: "hopline-tail-", read: "hopline-tail-|Shop" });
    const args = [...flags, "--exchange", exchange, "--url", url, "-n", "1", "--json"];
    const tail = await watching(bus, context, args, options);

    raw.publish(exchange, "other", Buffer.from("0"), { headers: { tier: 3 } });
    await raw.waitForConfirms();
    const sent = await runJson(bus, ["publish", "a.b", "1", "--exchange", exchange, "-H", "tier:=2"], options);
    expect(sent).toMatchObject({ code: 0, json: { routed: true } });
    const { code, stdout, stderr } = await tail.ended;
    expect([code, JSON.parse(stdout)]).toMatchObject([0, { routingKey: "a.b", payload: 1, id: sent.json.id }]);
    expect(stderr).toContain(said);
    expect(stderr).not.toContain("Not shown");
    expect((await bus.drain(exchange)).at(-1).properties).toMatchObject({ messageId: sent.json.id, type: "a.b" });
  });

  it("is created only if told to, and takes a delayed event with the empty key", async (context) => {
    const { expect } = context;
    const bus = busFor(context.onTestFinished);
    const exchange = unique("new");
    const args = ["publish", "", "1", "--exchange", exchange];
    for (const flags of [[], ["--delay", "100"]]) {
      const missing = expect.stringContaining(`has no exchange "${exchange}"`);
      expect(await run(bus, [...args, ...flags])).toMatchObject({ code: 1, stderr: missing });
    }
    const declaring = ["", "--exchange", exchange, "--exchange-type", "direct", "--declare", "-n", "1"];
    const tail = await watching(bus, context, declaring);
    expect(await run(bus, [...args, "--delay", "100"])).toMatchObject({ code: 0 });
    expect(await tail.ended).toMatchObject({ code: 0, stdout: expect.stringContaining("\n  1\n") });
    expect(await run(bus, ["tail", "--exchange", exchange.slice(1)])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`Did you mean --exchange "${exchange}"?`),
    });
  });

  it.for([
    [["tail", "--exchange", "amq.direct"], "is direct, and no key that is bound there matches"],
    [["tail", "--match", "a=b"], '--match is for a headers exchange, and stream "events" is of kind topic'],
    [["publish", "A", "1", "--exchange", "x", "--declare"], "--declare needs --exchange-type"],
    [["publish", "A", "1", "--exchange-type", "direct"], "goes with --exchange"],
    [["publish", "A", "1", "-H", "a:=b"], "After := comes JSON"],
  ])("refuses the wrong call %j", async ([args, said], { expect, onTestFinished }) => {
    expect(await run(busFor(onTestFinished), args)).toMatchObject({ code: 2, stderr: expect.stringContaining(said) });
  });
});

describe.concurrent("tail", { timeout: 120_000 }, () => {
  it("says that a word is a service, and how to watch that", async (context) => {
    const { expect } = context;
    const bus = await ownBus(context.onTestFinished);
    const billing = bus.service("billing");
    billing.addEventConsumer(["Order.Created", "Refund.#"], () => {});
    const publisher = billing.addEventPublisher();
    await billing.start();
    const [listed, probed, sent] = await Promise.all([
      watching(bus, context, ["billing"]),
      watching(bus, context, ["billing"], amqpOnly),
      watching(bus, context, ["--source", "billing", "-n", "1"]),
    ]);
    const hint =
      'Watching routing key "billing" on stream "events". Ctrl-C ends it.\n' +
      '"billing" is a service, and tail takes routing keys. For what it sends, pass --source billing and no key.';
    await expect.poll(() => probed.output.stderr).toBe(`${hint}\n`);
    await expect
      .poll(() => listed.output.stderr)
      .toBe(`${hint} For what it receives, name its keys: Order.Created 'Refund.#'\n`);

    await run(bus, ["publish", "Theirs", "1"]);
    await publisher.publish("Ours", 2);
    expect((await sent.ended).stdout).toContain("Ours from billing");
    expect((await run(bus, ["tail", "--stream", "evnets"])).stderr).toContain('Did you mean --stream "events"?');
  });

  it.for([
    ["biling", 'Did you mean service "billing"?'],
    ["audit", "pass --stream audit."],
    ["Order.Craeted", "Did you mean Order.Created?"],
    ["Order", "Did you mean 'Order.#'?"],
    ["Order*", "Did you mean 'Order.#'?"],
    ["Pay*", "a wildcard stands alone between dots"],
    ...["Order.Created", "Order.*", "Refund.Made", "Something.New", "mailer"].map((word) => [word, undefined]),
  ])("has for %j the hint %j", ([word, said], { expect }) => {
    const keys = ["#", "Order.Created", "Refund.#", "mailer"];
    const services = new Map(["billing", "mailer"].map((name) => [name, []]));
    expect(hintFor(word, { services, streams: new Set(["audit"]), keys })).toEqual(
      said && expect.stringContaining(said),
    );
  });
});
