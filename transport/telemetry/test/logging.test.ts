import { Console } from "node:console";
import { Writable } from "node:stream";
import { trace } from "@opentelemetry/api";
import { defineRequest, PermanentError } from "hopline";
import { ignoreErrors } from "hopline/middleware";
import pino from "pino";
import { describe } from "vitest";
import winston from "winston";
import { z } from "zod";
import { failureOf } from "../../../test/bus.js";
import { subscriber, upTo } from "../../../test/failing.js";
import { testsOnBus } from "../../../test/loop.js";
import { requestPair } from "../../../test/pair.js";
import { registerSdk } from "./sdk.js";

const it = testsOnBus();
const { exporter } = registerSdk();

function askTheBank() {
  const refused = Object.assign(new Error("connect ECONNREFUSED"), { code: "ECONNREFUSED" });
  throw new TypeError("fetch failed for 100%s\nforged", { cause: new AggregateError([refused]) });
}

function sink() {
  const written = [];
  const stream = new Writable({ write: (chunk, _, done) => done(void written.push(String(chunk))) });
  return { written, stream, records: () => written.map((line) => JSON.parse(line)) };
}

/** Has one message parked, and gives the fields that its line should have. */
async function parkOne(bus, expect, logger, handler = askTheBank) {
  const { publisher, parked, queue } = await subscriber(bus, handler, { retry: false }, { logger });
  const { id } = await publisher.send({ routingKey: "Key", payload: 1 });
  await expect.poll(() => parked).toHaveLength(1);
  return { queue, key: "Key", id, attempt: 1, reason: "attempts-exhausted" };
}

const reason = "fetch failed for 100%s\\u000aforged: AggregateError: connect ECONNREFUSED";
const spanOf = (id) =>
  exporter
    .getFinishedSpans()
    .find(({ name, attributes }) => /^process/.test(name) && attributes["messaging.message.id"] === id);

describe.concurrent("a handler's error", () => {
  it("reaches pino as err, with the fields, inside the attempt's span", async ({ bus, expect }) => {
    const { stream, records } = sink();
    const logger = pino({ mixin: () => ({ spanId: trace.getActiveSpan()?.spanContext().spanId }) }, stream);
    const fields = await parkOne(bus, expect, logger.child({ app: "billing" }));

    const err = { type: "TypeError", stack: expect.stringContaining("at askTheBank") };
    const { spanId } = spanOf(fields.id).spanContext();
    expect(records()).toMatchObject([
      { level: 50, app: "billing", ...fields, err, spanId, msg: expect.stringContaining(reason) },
    ]);
  });

  it("reaches pino even if that cannot serialise it", async ({ bus, expect }) => {
    const { stream, records } = sink();
    await parkOne(bus, expect, pino(stream), () => Promise.reject(Object.freeze(new Error("frozen"))));
    expect(records()).toMatchObject([{ msg: expect.stringMatching(/: frozen \| Error: frozen \| at /) }]);
  });

  it("reaches winston as stack, with the fields", async ({ bus, expect }) => {
    const { stream, records } = sink();
    const logger = winston.createLogger({ transports: [new winston.transports.Stream({ stream })] });
    const fields = await parkOne(bus, expect, logger.child({ app: "billing" }));

    const stack = expect.stringMatching(
      /^TypeError: .*\n {4}at askTheBank.*\nCaused by: Error \[ECONNREFUSED\]: connect/s,
    );
    await expect
      .poll(records)
      .toEqual([{ level: "error", app: "billing", ...fields, stack, message: expect.stringContaining(reason) }]);
  });

  it("reaches a console with the fields and each stack, and forges no line", async ({ bus, expect }) => {
    const { stream, written } = sink();
    const { id } = await parkOne(bus, expect, new Console(stream));

    expect(written).toHaveLength(1);
    for (const part of [reason, `id: '${id}'`, "attempt: 1", "at askTheBank", "Caused by: Error [ECONNREFUSED]"]) {
      expect(written[0]).toContain(part);
    }
    expect(written[0]).not.toContain("\nforged");
  });

  it("reaches any other logger as one string on one line, with each stack", async ({ bus, expect }) => {
    const calls = [];
    await parkOne(bus, expect, { error: (...given) => calls.push(given) });
    expect(calls).toEqual([
      [expect.stringMatching(/^hopline: .* \| at askTheBank.* \| Caused by: Error \[ECONNREFUSED\].*$/)],
    ]);
  });

  it("reaches logEntry as it is", async ({ bus, expect }) => {
    const [entries, error] = [[], new Error("mine")];
    const fields = await parkOne(bus, expect, { logEntry: (entry) => entries.push(entry) }, () =>
      Promise.reject(error),
    );
    expect(entries).toEqual([{ level: "error", message: expect.stringMatching(/: mine$/), fields, error }]);
    expect(entries[0].error).toBe(error);
  });

  it("is in the parked message with its causes, within the limit of a header", async ({ bus, expect }) => {
    const thrown = [new Error("x".repeat(1e6), { cause: new Error("the root") }), { status: 503 }, new RangeError()];
    const handler = ({ payload }) => Promise.reject(thrown[payload]);
    const { send, parked, listParked } = await subscriber(bus, handler, { retry: false, orderBy: () => 1 });
    await send(0, 1, 2);
    await expect.poll(() => parked).toHaveLength(3);

    const reasons = [expect.stringMatching(/^x{400,980}…: the root$/), "{ status: 503 }", "RangeError"];
    expect((await listParked()).map(({ errorMessage }) => errorMessage)).toEqual(reasons);
  });

  it("is on its span with its causes", async ({ bus, expect }) => {
    const { status, events } = spanOf((await parkOne(bus, expect, {})).id);
    expect(status.message).toContain("connect ECONNREFUSED");
    expect(events[0].attributes["exception.stacktrace"]).toMatch(/at askTheBank.*Caused by: Error \[ECONNREFUSED\]/s);
  });

  it("is logged if its delivery has been lost meanwhile, unless it is only that loss", async ({
    bus,
    proxy,
    expect,
  }) => {
    const handler = ({ payload }, { signal }) =>
      new Promise((_, reject) =>
        signal.addEventListener("abort", () => reject(payload ? new Error("mine") : signal.reason)),
      );
    const { send, runs } = await subscriber(bus, handler, {}, { url: proxy.url });
    await send(0, 1);
    await expect.poll(() => runs).toHaveLength(2);
    proxy.cut();

    await expect.poll(() => runs).toHaveLength(4);
    expect(bus.logs.filter((line) => line.includes("failed attempt"))).toEqual([
      expect.stringContaining("is back with the broker: mine"),
    ]);
  });
});

describe.concurrent("a request that fails", () => {
  it("is logged by its responder, and reaches its caller printable", async ({ bus, expect }) => {
    const handler = ({ payload }) =>
      payload ? askTheBank() : Promise.reject(new PermanentError("no \u001b[2Jsuch order"));
    const { publisher } = await requestPair(bus, { handler });
    const errors = [await failureOf(publisher.request("Ask", 1)), await failureOf(publisher.request("Ask", 0))];

    expect(errors[0].message).toMatch(/: fetch failed for 100%s\\u000aforged$/);
    expect(errors[1]).toMatchObject({
      message: expect.stringContaining("no \\u001b[2J"),
      remote: { message: "no \u001b[2Jsuch order" },
    });
    expect(bus.logs).toEqual([
      expect.stringMatching(/^error: hopline: "Ask" .* is answered with the error: fetch failed.*at askTheBank/),
      expect.stringMatching(/^warn: hopline: "Ask" .* is answered with the error: no \\u001b/),
    ]);
  });
});

describe.concurrent("a request that breaks its contract", () => {
  it("is logged by its responder", async ({ bus, expect }) => {
    const contract = defineRequest("Ask", { request: z.object({ id: z.string() }), response: z.null() });
    const { publisher } = await requestPair(bus, {}, contract);
    await failureOf(publisher.request("Ask", { id: 1 }));

    expect(bus.logs).toEqual([expect.stringMatching(/^warn: hopline: "Ask" .* breaks its contract. id: /)]);
  });
});

describe.concurrent("a storm of failures", () => {
  it("is limited in hopline's middleware too, but not in what a user's writes", async ({ bus, expect }) => {
    const mine = (message, next) => next(message).finally(() => message.logger.info("mine"));
    const { send, connection } = await subscriber(bus, askTheBank, { use: [mine, ignoreErrors(Error)] });
    await send(...upTo(50));
    await expect.poll(() => bus.logs.filter((line) => line === "info: mine")).toHaveLength(50);
    await connection.close();

    const count = expect.stringMatching(/^debug: hopline: 40 more lines like \("Key" ignores: fetch failed/);
    expect(bus.logs.filter((line) => line.startsWith("debug"))).toEqual([...Array(10).fill(expect.any(String)), count]);
  });

  it("is a few lines and a count, and does not hide another error", async ({ bus, expect }) => {
    const handler = ({ payload }) =>
      Promise.reject(new Error(payload === 150 ? "disk full" : `order ${payload} is late`));
    const { send, parked, queue } = await subscriber(
      bus,
      handler,
      { retry: false, prefetch: 200 },
      { onError: askTheBank },
    );
    await send(...upTo(200));
    await expect.poll(() => parked).toHaveLength(200);

    const linesAbout = (part, topic) => {
      const counts = bus.logs.map(
        (line) => new RegExp(`(\\d+) more lines? about ${topic} left out`).exec(line)?.[1] ?? 0,
      );
      const written = bus.logs.filter((line) => line.includes(part)).length;
      return { written, all: counts.reduce((sum, count) => sum + Number(count), written) };
    };
    await expect.poll(() => linesAbout("was parked", `parked messages on queue "${queue}"`).all).toBe(200);
    await expect.poll(() => linesAbout("onError threw: ", "how onError threw").all).toBe(200);
    expect(bus.logs.length).toBeLessThan(50);
    expect(bus.logs).toContainEqual(expect.stringContaining("disk full"));
  });
});
