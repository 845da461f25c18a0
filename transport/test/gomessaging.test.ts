import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import * as hopline from "hopline";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { failureOf, latch, sharedBus, unique } from "../../test/bus.js";
import { inbox } from "../../test/inbox.js";
import { relay } from "../../test/relay.js";
import { run } from "./gomessaging-program.js";

const newBus = sharedBus();
const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const metricNames = [
  ...["publishSucceed", "publishFailed", "eventReceived", "eventAck", "eventNack"],
  ...["eventNotParsable", "eventWithoutHandler"],
];

describe("a program written for gomessaging", () => {
  it("finds every name that it imports", () => {
    const attributes = "SpecVersion Type Source ID Time DataContentType Subject DataSchema CorrelationID".split(" ");
    const names = `Connection Publisher WithoutPublisherConfirms injectToHeaders extractToContext
      topicExchangeName serviceEventQueueName serviceRequestExchangeName serviceResponseExchangeName
      serviceRequestQueueName serviceResponseQueueName natsStreamName natsSubject translateWildcard
      DefaultEventExchangeName KindTopic KindDirect KindHeaders normalizeCEHeaders hasCEHeaders validateCEHeaders
      metadataFromHeaders enrichLegacyMetadata AMQPCEHeaderKey CESpecVersionValue CERequiredAttributes matchRoutingKey
      routingKeyOverlaps mapRoutingKey validate validateTopologies mermaid ErrParseJSON`.split(/\s+/);
    const all = [...names, ...attributes.flatMap((name) => [`CE${name}`, `CEAttr${name}`])];
    expect(all.filter((name) => !Object.keys(hopline).includes(name))).toEqual([]);
  });

  it("compiles against the built types", async () => {
    const flags = "--ignoreConfig --noEmit --strict --module nodenext --target es2022".split(" ");
    const tsc = [pathOf("../../node_modules/typescript/bin/tsc"), ...flags, pathOf("gomessaging-program.ts")];
    const { stdout } = await promisify(execFile)(process.execPath, tsc).catch((failure) => ({
      stdout: `${failure.stdout}${failure.message}`,
    }));
    expect(stdout).toBe("");
  });

  it("runs", async () => {
    const seen = [];
    const connection = await run(newBus().url, seen);
    onTestFinished(() => connection.close());
    await expect
      .poll(() => seen.toSorted())
      .toEqual([
        "Login 2",
        "Order.Created 1",
        "Order.Queued 4",
        "drawn true",
        "problems null",
        "response 3!",
        "response 5",
      ]);
  });
});

describe("gomessaging's options", () => {
  /** A message of each fate, through a service with these options. */
  async function everyFate(options) {
    const bus = newBus();
    const stream = unique("fates");
    const exchange = `${stream}.topic.exchange`;
    const service = bus.service("shop", { retry: false, ...options });
    const good = inbox();
    const parked = [];
    const { queue } = service.addCustomStreamConsumer(stream, "Good.*", good.handler);
    service.addCustomStreamConsumer(stream, "Bad.*", () => Promise.reject(new Error("out of stock")));
    service.on("parked", ({ reason }) => parked.push(reason));
    const publisher = service.addCustomStreamPublisher(stream, { mandatory: true });
    await service.start();
    const raw = await bus.raw();
    await raw.bindQueue(queue, exchange, "Stale.*");

    for (const key of ["Good.1", "Bad.2", "Stale.3"]) await publisher.publish(key, {});
    expect(await failureOf(publisher.publish(".4", {}))).toMatchObject({ code: "UNROUTABLE" });
    raw.publish(exchange, "Good.5", Buffer.from("{"));
    await expect.poll(() => parked.length).toBe(3);
    await good.holding(1);
    return { bus, queue, exchange, service, publisher, good };
  }

  it("metrics counts each fate under the mapped key, and the callbacks tell of each attempt", async () => {
    const calls = [];
    const metrics = Object.fromEntries(metricNames.map((name) => [name, (...args) => calls.push([name, ...args])]));
    const [onNotification, onError] = [vi.fn(), vi.fn()];
    const routingKeyMapper = (key) => key.split(".")[0];
    const { queue, exchange } = await everyFate({ metrics, routingKeyMapper, onNotification, onError });

    const ms = expect.toSatisfy((value) => value >= 0);
    expect(calls.sort()).toEqual([
      ["eventAck", queue, "Good", ms],
      ["eventNack", queue, "Bad", ms],
      ["eventNotParsable", queue, "Good"],
      ...["Bad", "Good", "Good", "Stale"].map((key) => ["eventReceived", queue, key]),
      ["eventWithoutHandler", queue, "Stale"],
      ["publishFailed", exchange, "unknown", ms],
      ...["Bad", "Good", "Stale"].map((key) => ["publishSucceed", exchange, key, ms]),
    ]);
    const about = (key) => ({
      deliveryInfo: { destination: queue, source: exchange, key },
      durationMs: ms,
      source: "CONSUMER",
    });
    expect(onNotification.mock.calls.flat()).toMatchObject([about("Good.1")]);
    // Messages that arrive together are handled side by side, and may fail in any order.
    const byKey = (a, b) => a.deliveryInfo.key.localeCompare(b.deliveryInfo.key);
    expect(onError.mock.calls.flat().sort(byKey)).toMatchObject([
      { ...about("Bad.2"), error: { message: "out of stock" } },
      { ...about("Good.5"), error: { message: expect.stringContaining(hopline.ErrParseJSON) } },
      { ...about("Stale.3"), error: { code: "NO_HANDLER" } },
    ]);
  });

  // Vitest fails the run over an uncaught exception or an unhandled rejection.
  it.for([
    [
      "throws",
      () => {
        throw undefined;
      },
    ],
    ["rejects", () => Promise.reject(Symbol("odd"))],
  ])("a callback that %s changes no message's fate", async ([, broken]) => {
    const proxy = await newBus().proxy();
    const all = (names) => Object.fromEntries(names.map((name) => [name, broken]));
    const { service, publisher, good } = await everyFate({
      url: proxy.url,
      ...all(["routingKeyMapper", "onClose", "onNotification", "onError"]),
      metrics: all(metricNames),
      logger: all(["debug", "info", "warn", "error"]),
    });
    const lost = latch();
    service.on("disconnected", broken).on("connected", broken).on("disconnected", lost.open);
    proxy.cut();
    await lost.opened;
    await publisher.publish("Good.6", "after");
    await expect.poll(good.payloads).toContain("after");
  });

  it("logs what a callback throws, and still counts a message whose key cannot be mapped", async () => {
    const bus = newBus();
    const eventAck = vi.fn();
    const fail = () => JSON.parse("{");
    const { publisher, queue } = await relay(bus, {
      routingKeyMapper: fail,
      onNotification: fail,
      metrics: { eventAck },
    });
    await publisher.publish("Sold", 1);
    await expect.poll(() => eventAck.mock.calls).toEqual([[queue, "unknown", expect.any(Number)]]);
    expect(bus.logs.join("\n")).toMatch(
      /error: hopline: routingKeyMapper threw.*error: hopline: onNotification threw/s,
    );
  });

  it("onClose tells of a loss, and not of close()", async () => {
    const bus = newBus();
    const proxy = await bus.proxy();
    const onClose = vi.fn();
    const service = bus.service("shop", { url: proxy.url, onClose });
    await service.start();
    proxy.cut();
    await expect.poll(() => onClose.mock.calls).toEqual([[expect.any(Error)]]);
    await expect.poll(() => service.health().ready).toBe(true);
    await service.close();
    expect(onClose).toHaveBeenCalledOnce();
  });

  it.for([
    [undefined, 20],
    [3, 3],
  ])("prefetchLimit %s lets a consumer hold %i messages", async ([prefetchLimit, expected]) => {
    const bus = newBus();
    const service = bus.service(unique("slow"), { prefetchLimit });
    const release = latch();
    let running = 0;
    const hold = () => ++running && release.opened;
    const { queue } = service.addEventConsumer(service.serviceName, hold);
    const publisher = service.addEventPublisher();
    await service.start();
    await Promise.all(Array.from({ length: 25 }, (_, n) => publisher.publish(service.serviceName, n)));
    const raw = await bus.raw();
    await expect
      .poll(async () => [running, (await raw.checkQueue(queue)).messageCount])
      .toEqual([expected, 25 - expected]);
    release.open();
  });

  it("a message without attributes is delivered with one warning, on the console by default", async () => {
    const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const bus = newBus();
    const { exchange, holding } = await relay(bus, { logger: undefined });
    const raw = await bus.raw();
    for (const body of ["1", "2"]) raw.publish(exchange, "Old", Buffer.from(body));
    const { deliveryInfo: _, ...event } = (await holding(2))[0];
    const strings = ["id", "source", "type", "subject", "timestamp", "correlationId", "dataContentType", "specVersion"];
    expect(event).toEqual({ ...Object.fromEntries(strings.map((name) => [name, ""])), payload: 1 });
    expect(warn.mock.calls).toEqual([[expect.stringContaining('missing required attribute "ce-id"')]]);
  });

  it("legacySupport makes up attributes for a message that has none, and for no other", async () => {
    const bus = newBus();
    const { exchange, holding } = await relay(bus, { legacySupport: true });
    const raw = await bus.raw();
    raw.publish(exchange, "Old", Buffer.from("1"));
    const [legacy] = await holding(1);
    expect(legacy).toMatchObject({ id: expect.stringMatching(/^[\da-f-]{36}$/), type: "Old", source: exchange });
    expect(Date.parse(legacy.timestamp)).toBeGreaterThan(0);
    expect(bus.logs).toEqual([]);
    raw.publish(exchange, "Half", Buffer.from("2"), { headers: { "ce-source": "till" } });
    expect((await holding(2))[1]).toMatchObject({ id: "", type: "", source: "till" });
  });
});
