import { defineRequest } from "hopline";
import { encrypt } from "hopline/codecs";
import { guard, sign } from "hopline/middleware";
import { describe, expect, it } from "vitest";
import { z } from "zod";
import { failureOf, ownBus, sharedBus, unique } from "../../../test/bus.js";
import { callFromPika, startPikaServer } from "../../request/test/pika.js";

const newBus = sharedBus();
const json = (value) => Buffer.from(JSON.stringify(value));
const exchangeOf = (type, more = {}) => ({ exchange: unique(type), type, ...more });

describe("plain RPC on an external queue", () => {
  it("awaits a pika server, and fails at once where nothing is bound", async () => {
    const [bus, queue] = [newBus(), unique("rpc")];
    await startPikaServer(bus.url, "", queue);
    const service = bus.service("shop");
    const [python, nobody] = [{ queue }, exchangeOf("direct")].map((place) => service.addExternalPublisher(place));
    await service.start();

    expect(await python.request("Double", 21)).toBe(42);
    expect(await failureOf(nobody.request("Double", 21))).toMatchObject({ code: "UNROUTABLE" });
  });

  it("picks the handler by a message's type, since its key is the queue's name", async () => {
    const [bus, queue] = [newBus(), unique("rpc")];
    const Double = defineRequest("Double", { request: z.number(), response: z.number() });
    const [service, others] = [bus.service("maths"), []];
    service.addExternalConsumer({ queue, replies: true }, Double, ({ payload }) => payload * 2);
    service.addExternalConsumer({ queue, replies: true }, queue, ({ payload }) => others.push(payload));
    const maths = service.addExternalPublisher({ queue });
    await service.start();

    expect(await maths.request(Double, 4)).toBe(8);
    const raw = await bus.raw();
    for (const type of ["Double", "Unknown", undefined]) raw.sendToQueue(queue, json(type ? type.length : 0), { type });
    await expect.poll(() => others).toEqual([7, 0]);
  });

  it("can be encrypted; a guard lets in signed messages, but no request that is not for a service", async () => {
    const [open, guarded, secret, senders] = [unique("rpc"), unique("rpc"), "s".repeat(32), []];
    const service = newBus().service("maths");
    service.use(sign({ secret }), encrypt({ keys: { one: new Uint8Array(32).fill(7) } }));
    const [jobs, use] = [{ queue: unique("jobs") }, guard({ secret })];
    service.addExternalConsumer({ queue: open, replies: true }, "Double", ({ payload }) => payload * 2);
    service.addExternalConsumer({ queue: guarded, replies: true }, "Double", () => 0, { use });
    service.addExternalConsumer(jobs, "#", ({ identity }) => senders.push(identity.service), { use });
    const [toOpen, toGuarded, toJobs] = [{ queue: open }, { queue: guarded }, jobs].map((place) =>
      service.addExternalPublisher(place),
    );
    await service.start();

    expect(await toOpen.request("Double", 4)).toBe(8);
    expect(await failureOf(toGuarded.request("Double", 4))).toMatchObject({ remote: { code: "ACCESS_DENIED" } });
    await toJobs.publish("Job", 1);
    await expect.poll(() => senders).toEqual(["maths"]);
  });

  it("answers a pika client, and nobody who asked for no reply", async () => {
    const [bus, queue] = [await ownBus(), "rpc_queue"];
    const service = bus.service("maths");
    service.addExternalConsumer({ queue, replies: true }, "#", ({ payload }) => payload * 2, { prefetch: 1 });
    const publisher = service.addExternalPublisher({ queue });
    await service.start();

    await publisher.publish("Double", 1);

    expect(await callFromPika(bus.url, "", [[queue, "21"]])).toEqual([{ id: "call-0", failed: false, body: 42 }]);
    expect((await bus.vhost.management.exchanges()).filter(({ name }) => name.includes("maths"))).toEqual([]);
  });
});
