import * as today from "hopline";
import { describe, test } from "vitest";
import { type Bus, failureOf, latch, sharedBus, unique } from "../../test/bus.js";
import { range } from "../../test/loop.js";
import { importReleased } from "../../test/released.js";

const releases = { today, a061b41: await importReleased() };
type Release = keyof typeof releases;

/** The kinds of durable queue: how `billing` reads each, and how another service sends to it. */
const kinds = {
  event: {
    consume: (service, name, handler, options) => service.addCustomStreamConsumer(name, "Key", handler, options),
    publisher: (service, name) => service.addCustomStreamPublisher(name),
    exchange: (name) => `${name}.topic.exchange`,
  },
  queue: {
    consume: (service, name, handler, options) => service.addQueueConsumer(name, "Key", handler, options),
    publisher: (service, name) => service.addQueuePublisher(name),
    exchange: () => "",
  },
  request: {
    consume: (service, _, handler, options) => service.addServiceRequestConsumer("Key", handler, options),
    publisher: (service, name) => service.addServiceRequestPublisher(name),
    exchange: (name) => `${name}.direct.exchange.request`,
  },
};
type Kind = keyof typeof kinds;
const everyKind = Object.keys(kinds) as Kind[];

/** One service's queue, whose replicas and senders may be of either release. `runs` has each call of a handler. */
function deployment(bus: Bus, kind: Kind) {
  const name = unique("billing");
  const runs = [];
  return {
    name,
    runs,
    /** How a handler should see `message` on this attempt. */
    run: (by: Release, attempt: number) => ({
      by,
      attempt,
      id: "one",
      source: "shop",
      key: "Key",
      exchange: kinds[kind].exchange(name),
      payload: message.payload,
      tenant: "acme",
    }),
    async replica(by: Release, handler = (_attempt: number, _close: () => void): unknown => undefined, options = {}) {
      const service = bus.service(name, {}, releases[by].Connection);
      const noted = ({ id, source, payload, deliveryInfo: { key, source: exchange, headers } }, { attempt }) => {
        runs.push({ by, attempt, id, source, key, exchange, payload, tenant: headers.tenant });
        return handler(attempt, () => void service.close());
      };
      const consumer = kinds[kind].consume(service, name, noted, options);
      const parked = new Promise((resolve) => consumer.on("parked", resolve));
      await service.start();
      return { service, parked, queue: consumer.queue };
    },
    async sender(by: Release) {
      const service = bus.service("shop", {}, releases[by].Connection);
      const publisher = kinds[kind].publisher(service, name);
      await service.start();
      return publisher;
    },
  };
}

const message = { routingKey: "Key", id: "one", payload: { orderId: "A-1" }, headers: { tenant: "acme" } };

describe.concurrent.each<[Release, Release]>([
  ["a061b41", "today"],
  ["today", "a061b41"],
])("%s, and then %s", (first, second) => {
  const busFor = sharedBus();
  const it = test.extend<{ bus: Bus }>({ bus: ({ onTestFinished }, use) => use(busFor(onTestFinished)) });

  it.for(everyKind)("%s: the second takes over the queue and its backlog", async (kind, { bus, expect }) => {
    const { replica, sender, runs, run } = deployment(bus, kind);
    await (await replica(first)).service.close();
    await (await sender(first)).send(message);
    await replica(second);
    await expect.poll(() => runs).toEqual([run(second, 1)]);
  });

  it.for(everyKind)("%s: both consume at once, from both senders", async (kind, { bus, expect }) => {
    const { replica, sender, runs } = deployment(bus, kind);
    const { opened, open } = latch();
    const options = { prefetch: 1, queue: { singleActiveConsumer: false } };
    for (const release of [first, second]) await replica(release, () => opened, options);
    for (const [n, release] of [first, second].entries()) {
      const publisher = await sender(release);
      await Promise.all(range(5).map((index) => publisher.publish("Key", 5 * n + index)));
    }
    await expect.poll(() => runs.map(({ by }) => by).sort()).toEqual(["a061b41", "today"]);
    open();
    await expect.poll(() => runs.map(({ payload }) => payload).sort()).toEqual(range(10));
  });

  it("the second answers the first's requests, awaited or not", async ({ bus, expect }) => {
    const { name, replica } = deployment(bus, "request");
    const results = [() => "reply", () => Promise.reject(new Error("it failed")), () => "response"];
    await replica(second, () => results.shift()());
    const responses = [];
    const caller = (release: Release) => {
      const service = bus.service("shop", {}, releases[release].Connection);
      service.addServiceResponseConsumer(name, "Key", ({ payload }) => void responses.push(payload));
      return service;
    };
    // So that the caller finds its queue as the other release declares it.
    const [before, shop] = [caller(second), caller(first)];
    await before.start();
    await before.close();
    const requests = shop.addServiceRequestPublisher(name);
    await shop.start();

    expect(await requests.request("Key", 1)).toBe("reply");
    const failure = await failureOf(requests.request("Key", 2));
    expect(failure).toMatchObject({ code: "REMOTE_ERROR", remote: { message: "it failed" } });
    await requests.publish("Key", 3);
    await expect.poll(() => responses).toEqual(["response"]);
  });

  it.for<Kind>(["event", "queue"])("%s: the second gets the first's delayed message", async (kind, { bus, expect }) => {
    const { replica, sender, runs, run } = deployment(bus, kind);
    const arrival = latch<number>();
    await replica(second, () => arrival.open(performance.now()));
    const publisher = await sender(first);
    // The first delay declares the ladder, which would pass for waiting.
    await publisher.send({ ...message, routingKey: "Unheard", delayMs: 300 });
    const sentAt = performance.now();
    await publisher.send({ ...message, delayMs: 300 });
    expect((await arrival.opened) - sentAt).toBeGreaterThanOrEqual(300);
    expect(runs).toEqual([run(second, 1)]);
  });

  const retry = { delaysMs: [100, 100, 100] };

  it.for(everyKind)("%s: the second goes on counting the first's attempts", async (kind, { bus, expect }) => {
    const { replica, sender, runs, run } = deployment(bus, kind);
    const failUntilReplaced = (attempt: number, close: () => void) => {
      if (attempt === 2) close();
      throw new Error("it failed");
    };
    // Queue consumers have a standby only if they ask for it.
    const options = { retry, queue: { singleActiveConsumer: true } };
    await replica(first, failUntilReplaced, options);
    const { parked } = await replica(second, failUntilReplaced, options);
    await (await sender(first)).send(message);
    expect(await parked).toMatchObject({ reason: "attempts-exhausted" });
    expect(runs).toEqual([run(first, 1), run(first, 2), run(second, 3), run(second, 4)]);
  });

  it.for(everyKind.flatMap((kind) => [first, second].map((handler): [Kind, Release] => [kind, handler])))(
    "%s: the second lists and redrives what the first has parked, and %s handles it",
    async ([kind, handler], { bus, expect }) => {
      const { replica, sender, runs, run } = deployment(bus, kind);
      const failing = () => Promise.reject(new Error("it failed"));
      const { service, parked, queue } = await replica(first, failing, { retry: { delaysMs: [100] } });
      await (await sender(first)).send(message);
      await parked;
      await service.close();

      const { listParked, redriveParked } = releases[second];
      const options = { url: bus.url, queue };
      const { id, exchange, payload } = run(first, 2);
      expect(await listParked(options)).toMatchObject([
        {
          id,
          exchange,
          payload,
          routingKey: "Key",
          reason: "attempts-exhausted",
          attempts: 2,
          errorMessage: "it failed",
        },
      ]);
      await replica(handler);
      expect(await redriveParked(options)).toBe(1);
      await expect.poll(() => runs).toEqual([run(first, 1), run(first, 2), run(handler, 1)]);
      expect(await listParked(options)).toEqual([]);
    },
  );
});
