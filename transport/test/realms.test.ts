// Jest runs a test in one realm, while Node.js makes its values in another. The package check runs Jest itself.
import { runInNewContext } from "node:vm";
import fc from "fast-check";
import { listParked, metadataFromHeaders } from "hopline";
import { addCeleryPublisher } from "hopline/celery";
import { encrypt } from "hopline/codecs";
import { requirePeer, toError } from "hopline/extension";
import { guard, ignoreErrors, sign } from "hopline/middleware";
import { expect, it } from "vitest";
import { isBytes, isDate } from "../../spec/value-kinds.js";
import { rig } from "../testing/test/rig.js";

const foreign = (source: string) => runInNewContext(`(${source})`);
const time = "2030-01-02T03:04:05.000Z";
const date = foreign(`new Date("${time}")`);

it("knows dates and bytes of any realm, and nothing that only looks like one", () => {
  const claiming = (tag) => ({ [Symbol.toStringTag]: tag, getTime: () => 0 });
  const others = [claiming("Date"), claiming("Uint8Array"), Object.create(Date.prototype), foreign("new Int8Array(1)")];
  expect([date, foreign("new Uint8Array(1)"), ...others].map((value) => [isDate(value), isBytes(value)])).toEqual([
    [true, false],
    [false, true],
    ...others.map(() => [false, false]),
  ]);
  const agrees = (value) => isDate(value) === value instanceof Date && isBytes(value) === value instanceof Uint8Array;
  fc.assert(fc.property(fc.anything({ withDate: true, withTypedArray: true, maxDepth: 0 }), agrees), { seed: 1 });
});

it("sends another realm's dates, bytes and objects, through keys and codecs that give its bytes", async () => {
  const { broker, app, got } = rig();
  const secret = foreign("new Uint8Array(32).fill(1)");
  const codec = { contentType: "application/x-test", encode: () => foreign("new Uint8Array([7])"), decode: ([n]) => n };
  const copying = {
    phase: "compress",
    pack: (message) => ({ ...message, body: foreign(`new Uint8Array([${[...message.body]}])`) }),
  };
  app.use({ stage: copying }, encrypt({ keys: { secret } }), sign({ secret }), guard({ secret }));
  app.addEventConsumer("#", (event) => got.push(event), { codec });
  await app.start();

  const headers = foreign(
    `{ at: new Date("${time}"), raw: new Uint8Array([3]), deep: { list: [new Date("${time}")] } }`,
  );
  const payload = foreign("new Uint8Array([1, 2])");
  await app.addEventPublisher().send({ routingKey: "A", payload, headers, extensions: { due: date } });
  await app.addEventPublisher({ codec }).publish("B", {});
  await broker.idle();

  const received = { at: time, raw: Buffer.from([3]), deep: { list: [time] }, "ce-due": time };
  expect(got).toMatchObject([{ payload: Buffer.from([1, 2]), deliveryInfo: { headers: received } }, { payload: 7 }]);
  expect(metadataFromHeaders({ "ce-time": date, "ce-id": foreign("new Uint8Array([65])") })).toMatchObject({
    id: "A",
    timestamp: expect.stringMatching(/^2030-01-02T03:04:05/),
  });
});

it("reports another realm's error as it was thrown, and matches its built-in class", async () => {
  const { broker, app, events, got } = rig({}, { retry: false });
  const thrown = { Type: foreign('new TypeError("a")'), Range: foreign('new RangeError("b")') };
  const { queue } = app.addEventConsumer("*", ({ type }) => Promise.reject(thrown[type]), {
    use: ignoreErrors(TypeError),
  });
  app.on("parked", ({ error }) => got.push(error));
  await app.start();

  for (const key of ["Type", "Range"]) await events.publish(key, {});
  await broker.idle();

  expect(got).toHaveLength(1);
  expect(got[0]).toBe(thrown.Range);
  expect(toError(thrown.Type)).toBe(thrown.Type);
  expect(await listParked({ url: broker.url, queue, filter: { until: foreign("new Date(8e15)") } })).toHaveLength(1);
});

it("takes another realm's kwargs and eta for a Celery task", async () => {
  const { broker, app } = rig();
  const celery = addCeleryPublisher(app, "celery");
  await app.start();
  await celery.call("tasks.add", { kwargs: foreign("{ a: 1 }"), eta: date });
  expect(broker.published()).toMatchObject([{ headers: { eta: "2030-01-02T03:04:05.000000+00:00" } }]);
  await expect(celery.call("tasks.add", { kwargs: foreign("new (class {})()") })).rejects.toThrow("plain object");
});

it.each([
  ["Jest 29", foreign("new SyntaxError(\"Unexpected token 'export'\")")],
  ["Jest 30", Object.assign(foreign('new Error("Must use import")'), { code: "ERR_REQUIRE_ESM" })],
])("does not tell a user of %s to install a peer that is an ES module", (_, error) => {
  expect(() => requirePeer("jose", "sign", () => ({ error }))).toThrow(/cannot require an ES module.*#jest$/);
});
