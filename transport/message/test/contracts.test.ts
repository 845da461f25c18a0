import { toStandardJsonSchema } from "@valibot/to-json-schema";
import { checkTopologies, defineEvent, defineRequest, listParked } from "hopline";
import * as v from "valibot";
import { describe, expect, it } from "vitest";
import { z } from "zod";
import { failureOf, latch, sharedBus, unique } from "../../../test/bus.js";

const newBus = sharedBus();
const isKnown = async (sku) => sku !== "unknown";

const libraries = {
  Zod: {
    order: z.object({ lines: z.array(z.object({ sku: z.string(), quantity: z.number() })) }),
    checked: z.object({ sku: z.string().refine(isKnown, "no such article") }),
    transforming: z.object({
      at: z.iso.datetime().transform((text) => new Date(text)),
      cents: z.number().transform((euros) => euros * 100),
      tries: z.number().default(3),
    }),
    nothing: z.void(),
  },
  Valibot: {
    order: v.object({ lines: v.array(v.object({ sku: v.string(), quantity: v.number() })) }),
    checked: v.objectAsync({ sku: v.pipeAsync(v.string(), v.checkAsync(isKnown, "no such article")) }),
    transforming: v.object({
      at: v.pipe(
        v.string(),
        v.transform((text) => new Date(text)),
      ),
      cents: v.pipe(
        v.number(),
        v.transform((euros) => euros * 100),
      ),
      tries: v.optional(v.number(), 3),
    }),
    nothing: v.void(),
  },
};

/** A started service that sends to a queue and reads it under the contract. */
async function loop(bus, contract, options = {}) {
  const queue = unique("queue");
  const service = bus.service(unique("service"));
  const [payloads, failures] = [[], []];
  const publisher = service.addQueuePublisher(queue, options);
  service.addQueueConsumer(queue, contract, ({ payload }) => payloads.push(payload), { retry: { delaysMs: [100] } });
  for (const fate of ["retried", "parked"]) service.on(fate, (message) => failures.push({ fate, ...message }));
  await service.start();
  return { queue, service, publisher, payloads, failures };
}

describe.concurrent.for(Object.keys(libraries))("a contract on %s", (library) => {
  const schemas = libraries[library];
  const Order = defineEvent("Order.Created", schemas.order);
  const Checked = defineEvent("Article.Seen", schemas.checked);
  const good = { lines: [{ sku: "tea", quantity: 1 }] };
  const bad = { lines: [good.lines[0], { sku: 7, quantity: Number.NaN }] };

  it("refuses an invalid payload at the sender, with the path of each problem", async ({ expect, onTestFinished }) => {
    const { publisher, payloads, failures } = await loop(newBus(onTestFinished), Order, { routingKeys: [Order] });
    for (const key of [Order, "Order.Created"]) {
      const error = await failureOf(publisher.publish(key, bad));
      expect(error).toMatchObject({ code: "INVALID_PAYLOAD", retryable: false });
      expect(error.message).toMatch(/"Order.Created".*lines\.1\.sku: .*lines\.1\.quantity: /);
      expect(error.issues.map(({ path }) => path)).toEqual([
        ["lines", 1, "sku"],
        ["lines", 1, "quantity"],
      ]);
    }
    expect(await failureOf(publisher.publish(Order, undefined))).toMatchObject({ issues: [{ path: [] }] });
    await publisher.publish(Order, good);
    await expect.poll(() => payloads).toEqual([good]);
    expect(failures).toEqual([]);
  });

  it("parks an invalid delivery at once, and no handler sees it", async ({ expect, onTestFinished }) => {
    const bus = newBus(onTestFinished);
    const { queue, publisher, payloads, failures } = await loop(bus, [Order, Checked]);
    await publisher.publish("Order.Created", { lines: "none" });
    await publisher.publish("Article.Seen", { sku: "unknown" });
    await publisher.publish("Order.Created", good);

    const parked = { fate: "parked", reason: "invalid-payload", attempts: 1 };
    await expect.poll(() => failures).toMatchObject([parked, parked]);
    await expect.poll(() => payloads).toEqual([good]);
    expect(await listParked({ url: bus.url, queue })).toMatchObject([
      { errorMessage: expect.stringContaining("lines: ") },
      { errorMessage: expect.stringContaining("sku: no such article") },
    ]);
  });

  it("waits for an asynchronous schema", async ({ expect, onTestFinished }) => {
    const { publisher, payloads } = await loop(newBus(onTestFinished), Checked);
    const error = await failureOf(publisher.publish(Checked, { sku: "unknown" }));
    expect(error).toMatchObject({ code: "INVALID_PAYLOAD", issues: [{ path: ["sku"], message: "no such article" }] });
    await publisher.publish(Checked, { sku: "tea" });
    await expect.poll(() => payloads).toEqual([{ sku: "tea" }]);
  });

  it("puts the input on the wire, and transforms it once each way", async ({ expect, onTestFinished }) => {
    const Echo = defineRequest("Echo", { request: schemas.transforming, response: schemas.transforming });
    const input = { at: "2030-01-02T03:04:05.000Z", cents: 2 };
    const output = { at: new Date(input.at), cents: 200, tries: 3 };
    const service = newBus(onTestFinished).service(unique("echo"));
    const [bodies, received] = [[], []];
    const unpack = (message) => void bodies.push(JSON.parse(Buffer.from(message.body).toString())) ?? message;
    service.use({ stage: { phase: "sign", unpack } });
    service.addServiceRequestConsumer(Echo, ({ payload }) => received.push(payload) && input);
    const echo = service.addServiceRequestPublisher(service.serviceName);
    await service.start();

    expect(await echo.request(Echo, input)).toEqual(output);
    expect(received).toEqual([output]);
    expect(bodies).toEqual([input, input]);
  });

  it("carries an event without data", async ({ expect, onTestFinished }) => {
    const Ticked = defineEvent("Clock.Ticked", schemas.nothing);
    const { publisher, payloads } = await loop(newBus(onTestFinished), Ticked);
    await publisher.publish(Ticked, undefined);
    await expect.poll(() => payloads).toEqual([undefined]);
  });
});

describe("a contract", () => {
  const withValidator = (validate) => defineEvent("Step", { "~standard": { version: 1, vendor: "test", validate } });

  it("keeps the order of messages at both ends, however long each validation takes", async () => {
    const slow = [latch(), latch()];
    const seen = [];
    const Step = withValidator(async (value) => {
      seen.push(value);
      if (value === 1) await slow[seen.filter((each) => each === 1).length - 1].opened;
      return { value };
    });
    const { publisher, payloads } = await loop(newBus(), Step);
    const sent = Promise.all([1, 2, 3].map((step) => publisher.publish(Step, step)));
    await expect.poll(() => seen).toEqual([1, 2, 3]);
    slow[0].open();
    await sent;
    await expect.poll(() => seen).toEqual([1, 2, 3, 1, 2, 3]);
    slow[1].open();
    await expect.poll(() => payloads).toEqual([1, 2, 3]);
  });

  it("fails the publish when its schema throws, but retries a delivery", async () => {
    const outages = [true, false, true, false];
    const Step = withValidator(async (value) => {
      if (outages.shift()) throw new Error("the catalogue is down");
      return { value };
    });
    const { publisher, payloads, failures } = await loop(newBus(), Step);
    expect((await failureOf(publisher.publish(Step, 1))).message).toMatch(/cannot be validated: the catalogue is down/);
    await publisher.publish(Step, 2);
    await expect.poll(() => payloads).toEqual([2]);
    await expect.poll(() => failures).toMatchObject([{ fate: "retried" }]);
  });

  it("refuses at the sender what would not survive JSON, and a key that is not the publisher's", async () => {
    const Dated = defineEvent("Dated", z.object({ at: z.date() }));
    const { publisher } = await loop(newBus(), Dated, { routingKeys: [Dated] });
    const error = await failureOf(publisher.publish(Dated, { at: new Date() }));
    expect(error.message).toMatch(/as it reads once decoded.*at: .*expected date, received string/);
    for (const key of ["Other", defineEvent("Other", z.any())]) {
      expect((await failureOf(publisher.publish(key, 1))).message).toMatch(/"Other" is not among .*"Dated"/);
    }
  });

  it.for([
    [() => defineEvent("A", { parse() {} }), /schema of A must be a Standard Schema/],
    [() => defineEvent(z.string()), /routing key must be a string/],
    [() => defineEvent("k".repeat(256), z.string()), /at most 255 bytes/],
    [() => defineRequest("A", { request: z.string() }), /response schema of A must be/],
    [() => defineRequest("A", z.string()), /schema of A must be/],
  ])("names what is wrong with its definition: %#", async ([define, message]) => {
    expect(await failureOf(define)).toMatchObject({ code: "INVALID_OPTION", message: expect.stringMatching(message) });
  });
});

describe("the topology", () => {
  const endpointOf = (contract) => {
    const service = newBus().service("shop");
    service.addEventPublisher({ routingKeys: [contract] });
    return service.topology().endpoints[0];
  };
  const input = { properties: { at: { type: "string" }, cents: { type: "number" } }, required: ["at", "cents"] };

  it("has the message type, and the JSON Schema of what is on the wire", () => {
    expect(endpointOf(defineEvent("A", libraries.Zod.transforming))).toMatchObject({ messageType: "A", schema: input });
    const valibot = toStandardJsonSchema(libraries.Valibot.transforming);
    expect(endpointOf(defineEvent("A", valibot, { messageType: "B" }))).toMatchObject({
      messageType: "B",
      schema: input,
    });
  });

  it("has no schema where the library offers none", () => {
    expect(endpointOf(defineEvent("A", libraries.Valibot.order))).not.toHaveProperty("schema");
  });

  it("keeps the rest of a schema that has a part without a form in JSON Schema", () => {
    const zod = z.object({ id: z.string(), at: z.coerce.date() });
    const valibot = toStandardJsonSchema(v.object({ id: v.pipe(v.string(), v.check(Boolean)), at: v.date() }));
    for (const schema of [zod, valibot]) {
      expect(endpointOf(defineEvent("A", schema)).schema.properties).toEqual({ id: { type: "string" }, at: {} });
    }
  });

  it("lets checkTopologies compare requests, replies and responses", () => {
    const contract = (total) =>
      defineRequest("Invoice.Generate", { request: z.object({ id: z.string() }), response: z.object({ total }) });
    const findingsWith = (Generate) => {
      const [billing, shop] = ["billing", "shop"].map((name) => newBus().service(name));
      billing.addServiceRequestConsumer(contract(z.number()), () => {});
      shop.addServiceRequestPublisher("billing", { routingKeys: [Generate] });
      shop.addServiceResponseConsumer("billing", Generate, () => {});
      return checkTopologies([billing.topology(), shop.topology()]).map(({ code }) => code);
    };
    expect(findingsWith(contract(z.number()))).toEqual([]);
    expect(findingsWith(contract(z.string()))).toEqual(["schema-type-mismatch", "schema-type-mismatch"]);
  });
});
