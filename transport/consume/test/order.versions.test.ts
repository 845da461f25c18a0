import { PermanentError } from "hopline";
import { describe, expect, it } from "vitest";
import { latch, sharedBus, unique } from "../../../test/bus.js";
import { counter, failing, subscriber, upTo } from "../../../test/failing.js";

const busFor = sharedBus();
const byLetter = { orderBy: ({ payload }) => payload[0] };
const oneKey = { orderBy: () => "key" };

describe("orderBy", () => {
  it("holds back the key of a message that is retried, and no other key", async () => {
    let isMended = false;
    const done = [];
    const handler = ({ payload }) => (payload === "a1" && !isMended ? failing() : done.push(payload));
    const service = await subscriber(busFor(), handler, { ...byLetter, retry: { attempts: 999, initialMs: 0 } });
    await service.send("a1", "a2", "b1", "a3", "b2");
    await expect.poll(() => service.retried.length).toBeGreaterThan(1);
    await expect.poll(() => done).toEqual(["b1", "b2"]);
    isMended = true;
    await expect.poll(() => done).toEqual(["b1", "b2", "a1", "a2", "a3"]);
  });

  it("goes on with a key once its failing message is parked", async () => {
    const handler = ({ payload }) => payload === "a1" && failing();
    const service = await subscriber(busFor(), handler, { ...byLetter, retry: { delaysMs: [0] } });
    await service.send("a1", "a2");
    await expect.poll(service.payloads).toEqual(["a1", "a1", "a2"]);
    expect(await service.listParked()).toMatchObject([{ payload: "a1", attempts: 2 }]);
  });

  it("parks a message whose next wait would run into the broker's consumer timeout", async () => {
    const service = await subscriber(busFor(), failing, { ...oneKey, retry: { delaysMs: [30 * 60_000] } });
    await service.send(1);
    await expect.poll(() => service.parked).toMatchObject([{ reason: "held-too-long", attempts: 1 }]);
  });

  it("runs messages without a key side by side, and fails one whose key cannot be found", async () => {
    const hold = latch();
    const orderBy = ({ payload }) => {
      if (payload === "bad") throw new PermanentError("no key");
    };
    const service = await subscriber(busFor(), () => hold.opened, { orderBy });
    await service.send(1, "bad", 2);
    await expect.poll(service.payloads).toEqual([1, 2]);
    await expect.poll(() => service.parked).toMatchObject([{ payload: "bad" }]);
    hold.open();
  });

  it("starts nothing under a key while a run that outlived its connection goes on", async () => {
    const bus = busFor();
    const proxy = await bus.proxy();
    const hold = latch();
    const handler = ({ payload }) => payload === "a1" && hold.opened;
    const service = await subscriber(bus, handler, byLetter, { url: proxy.url });
    await service.send("a1", "a2", "a3");
    await expect.poll(service.payloads).toEqual(["a1"]);
    proxy.cut();
    await service.send("b1");
    await expect.poll(service.payloads).toEqual(["a1", "b1"]);
    hold.open();
    await expect.poll(service.payloads).toEqual(["a1", "b1", "a1", "a2", "a3"]);
  });

  it("keeps the order of every key through retries and reconnects", async () => {
    const bus = busFor();
    const proxy = await bus.proxy();
    const done = new Set();
    const cutAt = new Set([30, 70, 110]);
    const handler = async ({ payload }, { attempt }) => {
      await new Promise((resolve) => setTimeout(resolve, payload % 3));
      if (cutAt.delete(payload)) proxy.cut();
      if (payload % 17 === 0 && attempt === 1) failing();
      done.add(payload);
    };
    const options = { orderBy: ({ payload }) => payload % 4, retry: { delaysMs: [0] } };
    const service = await subscriber(bus, handler, options, { url: proxy.url });
    await service.consumer.pause();
    await service.send(...upTo(150));
    await service.consumer.resume();
    await expect.poll(() => done.size).toBe(150);
    const byKey = (numbers) => upTo(4).map((key) => numbers.filter((n) => n % 4 === key));
    expect(byKey([...done])).toEqual(byKey(upTo(150)));
  });

  it("hands over to another replica only after its running handler, and in order", async () => {
    const bus = busFor();
    const hold = latch();
    const first = await subscriber(bus, () => hold.opened, oneKey);
    const second = await subscriber(bus, () => {}, { ...oneKey, stream: first.stream });
    await first.send(...upTo(50));
    await expect.poll(first.payloads).toEqual([0]);

    const stopped = first.consumer.stop();
    await second.send(50);
    expect(second.payloads()).toEqual([]);
    hold.open();
    await stopped;
    await expect.poll(second.payloads).toEqual(upTo(51).slice(1));
    expect(first.payloads()).toEqual([0]);
  });

  it("does so too where only the broker knows that the queue has a single active consumer", async () => {
    const [bus, queue, hold, done] = [busFor(), unique("theirs"), latch(), []];
    const channel = await bus.raw();
    await channel.assertQueue(queue, { arguments: { "x-single-active-consumer": true } });
    const replica = async (handler) => {
      const service = bus.service("billing");
      const consumer = service.addExternalConsumer({ queue, declare: false }, "#", handler, { ...oneKey, prefetch: 2 });
      await service.start();
      return consumer;
    };
    const began = latch();
    const first = await replica(async ({ payload }) => {
      began.open();
      await hold.opened;
      done.push(payload);
    });
    await replica(({ payload }) => done.push(payload));
    for (const n of upTo(5)) channel.sendToQueue(queue, Buffer.from(`${n}`));
    await began.opened;

    const stopped = first.stop();
    channel.sendToQueue(queue, Buffer.from("5"));
    await channel.waitForConfirms();
    hold.open();
    await stopped;
    await expect.poll(() => done).toHaveLength(6);
    expect(done).toEqual(upTo(6));
  });

  it("hands a message that waits for its retry to the next replica first, when its own is cut off", async () => {
    const bus = busFor();
    const proxy = await bus.proxy();
    const first = await subscriber(bus, failing, { ...oneKey, retry: { delaysMs: [60_000] } }, { url: proxy.url });
    const second = await subscriber(bus, () => {}, { ...oneKey, stream: first.stream });
    await second.send(...upTo(50));
    await expect.poll(() => first.retried).toHaveLength(1);
    proxy.cut();
    await expect.poll(second.payloads).toEqual(upTo(50));
  });

  it("lets no other replica overtake during a pause", async () => {
    const bus = busFor();
    const first = await subscriber(bus, () => {}, oneKey);
    const second = await subscriber(bus, () => {}, { ...oneKey, stream: first.stream });
    await first.consumer.pause();
    await first.send(...upTo(30));
    await expect.poll(await counter(bus, first.queue)).toMatchObject({ ready: 10 });
    expect([...first.payloads(), ...second.payloads()]).toEqual([]);
    await first.consumer.resume();
    await expect.poll(first.payloads).toEqual(upTo(30));
    expect(second.payloads()).toEqual([]);
  });

  it("keeps the order while the prefetch goes down and up", async () => {
    const bus = busFor();
    let isMended = false;
    const done = [];
    const handler = ({ payload }) => (isMended ? done.push(payload) : failing());
    const service = await subscriber(bus, handler, {
      ...oneKey,
      prefetch: 10,
      maxHeldBack: 0,
      retry: { attempts: 999, initialMs: 0 },
    });
    await service.send(...upTo(30));
    const count = await counter(bus, service.queue);
    await expect.poll(count).toMatchObject({ ready: 20 });

    await service.consumer.setPrefetch(3);
    const runs = service.runs.length;
    await expect.poll(() => service.runs.length).toBeGreaterThan(runs + 1);
    await service.consumer.setPrefetch(15);
    await expect.poll(count).toMatchObject({ ready: 15 });
    isMended = true;
    await expect.poll(() => done).toEqual(upTo(30));
  });
});
