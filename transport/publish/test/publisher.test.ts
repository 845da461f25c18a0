import { inspect } from "node:util";
import { Publisher } from "hopline";
import { expect, it } from "vitest";
import { rig } from "../../testing/test/rig.js";

it("gives request, which works on its own too, to the very publisher that was added for requests", async () => {
  const { app, events } = rig();
  const made = new Publisher();
  app.addServiceRequestConsumer("Double", ({ payload }) => payload * 2);
  const { request } = app.addServiceRequestPublisher("app", made);
  await app.start();
  expect([await made.request("Double", 1), await request("Double", 2)]).toEqual([2, 4]);
  expect("request" in events).toBe(false);
});

it("leaves a publisher free for another try if adding it fails", async () => {
  const { app, broker } = rig();
  const options = { mandatory: "yes" };
  const made = new Publisher(options);
  expect(() => app.addEventPublisher(made)).toThrow(/mandatory/);
  await expect(made.publish("Key", 1)).rejects.toMatchObject({ code: "NOT_SENT", retryable: false });
  options.mandatory = undefined;
  app.addEventPublisher(made);
  expect(() => app.addEventPublisher(made)).toThrow(/added already/);
  await app.start();
  await made.publish("Key", 2);
  expect(broker.published().map(({ payload }) => payload)).toEqual([2]);
});

it("shows none of a publisher's options when it is logged, and works frozen", async () => {
  const { app, broker } = rig();
  const made = Object.freeze(new Publisher({ use: { stage: { phase: "sign", key: "hunter2" } } }));
  expect(inspect(made, { depth: null, showHidden: true })).not.toContain("hunter2");
  app.addEventPublisher(made);
  await app.start();
  await made.publish("Key", 1);
  expect(broker.published()).toHaveLength(1);
});

it("times a request out while middleware sits on its refusal", async () => {
  const { app } = rig();
  const use = (message, next) => next(message).catch(() => new Promise(() => {}));
  const prices = app.addServiceRequestPublisher("prices", { use });
  await app.start();
  await expect(prices.request("Quote", 1n, { timeoutMs: 10 })).rejects.toMatchObject({ code: "REQUEST_TIMEOUT" });
});
