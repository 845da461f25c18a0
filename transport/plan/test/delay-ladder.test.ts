import fc from "fast-check";
import { listParked, redriveParked } from "hopline";
import { describe, expect, it } from "vitest";
import { failureOf, sharedBus, unique } from "../../../test/bus.js";
import { counter, failing, subscriber, upTo } from "../../../test/failing.js";
import { wiretap } from "../../../test/pair.js";
import { levelsOf, maxDelayMs } from "../delay-ladder.js";

const busFor = sharedBus();

describe("the levels of a delay", () => {
  it("exist, differ, and add up to the delay rounded up to 100 ms", () => {
    const delay = fc.oneof(fc.integer({ min: 0, max: maxDelayMs }), fc.double({ min: 0.001, max: 1e4, noNaN: true }));
    const property = fc.property(delay, (delayMs) => {
      const levels = levelsOf(delayMs);
      const total = levels.reduce((sum, level) => sum + 100 * 2 ** level, 0);
      expect(total).toBeGreaterThanOrEqual(delayMs);
      expect(total - 100).toBeLessThan(delayMs);
      expect(levels).toEqual(upTo(25).filter((level) => levels.includes(level)));
    });
    fc.assert(property, { seed: 1, numRuns: 1000, examples: [[0], [100], [101], [maxDelayMs]] });
  });
});

describe("delayMs", () => {
  it("holds events back for every subscriber, never too briefly, and no short delay behind a long one", async () => {
    const bus = busFor();
    const service = await subscriber(bus, () => {});
    const other = await subscriber(bus, () => {}, { stream: service.stream, service: "audit", key: "Order.*" });
    const delays = [maxDelayMs, 60_000, 700, 250, 1, 0];
    const sentAt = performance.now();
    await Promise.all(
      delays.map((ms) => service.publisher.send({ routingKey: "Order.Due", payload: ms, delayMs: ms })),
    );

    for (const { runs, payloads } of [service, other]) {
      await expect.poll(() => payloads().sort((a, b) => a - b)).toEqual([0, 1, 250, 700]);
      for (const { payload, at, attempt, event } of runs) {
        expect(at - sentAt).toBeGreaterThanOrEqual(payload);
        expect([attempt, event.deliveryInfo.key, event.deliveryInfo.source]).toEqual([
          1,
          "Order.Due",
          service.exchange,
        ]);
      }
    }
    expect(await (await counter(bus, "hopline.delay.24"))()).toMatchObject({ ready: 1 });
  });

  it("holds a queue message back, which keeps its key through a retry", async () => {
    const connection = busFor().service("mailer");
    const queue = unique("mail");
    const seen = [];
    const handler = ({ type, deliveryInfo }, { attempt }) => {
      seen.push({ type, key: deliveryInfo.key, source: deliveryInfo.source, attempt, at: performance.now() });
      if (attempt === 1) failing();
    };
    connection.addQueueConsumer(queue, "Mail.Send", handler, { retry: { delaysMs: [300] } });
    const publisher = connection.addQueuePublisher(queue);
    await connection.start();
    const sentAt = performance.now();
    await publisher.send({ routingKey: "Mail.Send", payload: 1, delayMs: 300 });
    const same = { type: "Mail.Send", key: "Mail.Send", source: "" };
    await expect.poll(() => seen).toMatchObject([1, 2].map((attempt) => ({ ...same, attempt })));
    expect(seen[0].at - sentAt).toBeGreaterThan(290);
  });

  it("is refused where it cannot work", async () => {
    const connection = busFor().service("mailer");
    const events = connection.addEventPublisher();
    const requests = connection.addServiceRequestPublisher("billing");
    const absent = connection.addQueuePublisher(unique("absent"));
    await connection.start();
    const codeOf = async (publisher, more) =>
      (await failureOf(publisher.send({ routingKey: "Key", payload: 1, delayMs: 100, ...more }))).code;
    for (const more of [{ ttlMs: 1000 }, { delayMs: -1 }, { delayMs: maxDelayMs + 1 }, { delayMs: "100" }]) {
      expect(await codeOf(events, more)).toBe("INVALID_OPTION");
    }
    expect(await codeOf(requests)).toBe("INVALID_OPTION");
    expect(await codeOf(absent)).toBe("UNROUTABLE");
  });
});

describe("the ladder", () => {
  it("lets a message through that has been through it before", async () => {
    const bus = busFor();
    const service = await subscriber(bus, () => {});
    const tap = await wiretap(bus, service.exchange);
    await service.publisher.send({ routingKey: "Key", payload: 1, delayMs: 300 });
    await expect.poll(service.payloads).toEqual([1]);
    const { headers } = await tap.take();
    expect(headers["x-death"]).toHaveLength(2);
    await service.publisher.send({ routingKey: "Key", payload: 2, delayMs: 300, headers });
    await expect.poll(service.payloads).toEqual([1, 2]);
  });

  it("is not stalled by delayed events that nobody subscribes to, and keeps none of them", async () => {
    const bus = busFor();
    const service = await subscriber(bus, () => {}, { key: "Wanted" });
    const send = (routingKey) => service.publisher.send({ routingKey, payload: routingKey, delayMs: 100 });
    await Promise.all([...upTo(100).map(() => send("Unwanted")), send("Wanted")]);
    await expect.poll(service.payloads).toEqual(["Wanted"]);
    for (const name of ["discard", "relay", "orphans"]) {
      await expect.poll(await counter(bus, `hopline.delay.${name}`)).toMatchObject({ ready: 0 });
    }
  });

  it("keeps the messages of a deleted queue as orphans, which a redrive returns once it is back", async () => {
    const bus = busFor();
    const delayPrefix = unique("delay");
    const connection = bus.service("mailer", { delayPrefix });
    const channel = await bus.raw();
    const { queue } = await channel.assertQueue(unique("mail"));
    const publisher = connection.addQueuePublisher(queue);
    await connection.start();
    await Promise.all(upTo(40).map((payload) => publisher.send({ routingKey: "Mail.Send", payload, delayMs: 3200 })));
    await channel.deleteQueue(queue);

    const options = { url: bus.url, delayPrefix, queue: `${delayPrefix}.orphans` };
    await expect.poll(await counter(bus, options.queue)).toMatchObject({ ready: 40 });
    expect(await listParked({ ...options, limit: 1 })).toMatchObject([
      { queue, routingKey: "Mail.Send", reason: "orphaned", payload: 0 },
    ]);
    expect(await redriveParked(options)).toBe(0);
    await channel.assertQueue(queue);
    expect(await redriveParked(options)).toBe(40);
    expect((await bus.drain(queue)).map(({ fields, content }) => [fields.routingKey, Number(content)])).toEqual(
      upTo(40).map((n) => ["Mail.Send", n]),
    );
  });
});
