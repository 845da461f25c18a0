// Runs under Jest, in a CommonJS project that has installed the tarball.
import { readFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { runInNewContext } from "node:vm";
import { Connection, type ConnectionOptions, HoplineError, listParked, PermanentError } from "hopline";
import { toCloudEvent } from "hopline/cloudevents";
import { encrypt, gzip } from "hopline/codecs";
import { guard, ignoreErrors, sign, timeout } from "hopline/middleware";
import { Inbox, Outbox, TestDatabase } from "hopline/postgres";
import { mermaid } from "hopline/spec";
import { TestBroker } from "hopline/testing";

const logger = { debug() {}, info() {}, warn() {}, error() {} };
const open: Connection[] = [];

function service(options: Partial<ConnectionOptions> & { url: string }) {
  const connection = new Connection({ serviceName: "jest", logger, ...options });
  open.push(connection);
  return { connection, events: connection.addEventPublisher() };
}

afterEach(async () => {
  await Promise.all(open.splice(0).map((connection) => connection.close()));
  jest.useRealTimers();
});

it.each(String(process.env.ENTRY_POINTS).split(" "))("loads %s", (specifier) => {
  expect(Object.keys(require(specifier))).not.toEqual([]);
});

it("has one copy of itself behind all entry points", () => {
  expect(require("hopline").mermaid).toBe(mermaid);
  expect(() => gzip({ level: 0 })).toThrow(HoplineError);
});

describe.each([
  ["the in-process broker", "memory://jest"],
  ["RabbitMQ", String(process.env.RABBITMQ_URL)],
])("on %s", (_, url) => {
  it("carries dates, bytes and objects that Node.js has made, through byte stages", async () => {
    const at = new Date("2030-01-02T03:04:05Z");
    const made = structuredClone({ at, nested: { list: [at] } });
    expect(made.at).not.toBeInstanceOf(Date);
    const bytes = runInNewContext("new Uint8Array([1, 2])");
    const secret = Buffer.alloc(32, 1);
    const { connection, events } = service({ url });
    connection.use(gzip(), encrypt({ keys: { secret } }), sign({ secret }), guard({ secret }));
    const received = new Promise((resolve) => connection.addEventConsumer("Sent", resolve));
    await connection.start();

    await events.send({
      routingKey: "Sent",
      payload: bytes,
      headers: { ...made, own: at, bytes },
      extensions: { due: made.at },
    });

    const text = at.toISOString();
    const headers = { at: text, own: text, nested: { list: [text] }, bytes: Buffer.from([1, 2]), "ce-due": text };
    const event = await received;
    expect(event).toMatchObject({
      payload: Buffer.from([1, 2]),
      identity: { service: "jest" },
      deliveryInfo: { headers },
    });
    expect(toCloudEvent(event as never).data_base64).toBe("AQI=");
  });

  it("takes an error of Node.js for the error that it is", async () => {
    const { connection, events } = service({ url, serviceName: "failing", retry: false });
    const thrown = await readFile("no-such-file").catch((error) => error);
    expect(thrown).not.toBeInstanceOf(Error);
    const parked = new Promise((resolve) => connection.on("parked", ({ error }) => resolve(error)));
    connection.addEventConsumer("Ignored", () => Promise.reject(thrown), { use: ignoreErrors(Error) });
    const { queue } = connection.addEventConsumer("Failed", () => Promise.reject(thrown));
    await connection.start();

    for (const key of ["Ignored", "Failed"]) await events.publish(key, {});

    expect(await parked).toBe(thrown);
    const since = structuredClone(new Date(0));
    expect(await listParked({ url, queue, filter: { since } })).toMatchObject([{ routingKey: "Failed" }]);
  });
});

describe.each([
  ["modern", {}],
  ["legacy", { legacyFakeTimers: true }],
] as const)("under %s fake timers", (_, config) => {
  beforeEach(() => void jest.useFakeTimers(config as never));

  it("a service starts, answers, retries, parks and closes without a tick", async () => {
    const broker = new TestBroker();
    const { connection, events } = service({ url: broker.url });
    connection.addServiceRequestConsumer<number>("Double", ({ payload }) => payload * 2);
    connection.addEventConsumer("Order", (_event, { attempt }) => {
      throw attempt < 3 ? new Error("not yet") : new PermanentError("never");
    });
    const requests = connection.addServiceRequestPublisher("jest");
    await connection.start();

    expect(await requests.request("Double", 2)).toBe(4);
    await events.send({ routingKey: "Order", payload: {}, delayMs: 1000, headers: { at: new Date() } });
    await broker.advance(7000);

    expect(broker.parked()).toMatchObject([{ attempts: 3, errorMessage: "never" }]);
    await connection.close();
    jest.runAllTicks();
    expect(jest.getTimerCount()).toBe(0);
  });

  it("the fake timers ring a delay and a timeout, with realTime", async () => {
    const broker = new TestBroker({ realTime: true });
    const { connection, events } = service({ url: broker.url, retry: false });
    const begun = new Promise<void>((resolve) => {
      const handler = () => new Promise(() => resolve());
      connection.addEventConsumer("Slow", handler, { use: timeout(5000) });
    });
    await connection.start();
    await events.send({ routingKey: "Slow", payload: {}, delayMs: 100 });
    await broker.idle();

    jest.advanceTimersByTime(100);
    await begun;
    jest.advanceTimersByTime(5000);
    await broker.idle();

    expect(broker.parked()).toMatchObject([{ errorMessage: expect.stringContaining("5000") }]);
  });
});

it("runs an inbox and an outbox on a TestDatabase, under fake timers", async () => {
  jest.useFakeTimers();
  const [broker, database] = [new TestBroker(), new TestDatabase()];
  const { connection, events } = service({ url: broker.url });
  const [inbox, outbox] = [new Inbox(connection, { database }), new Outbox(connection, { database })];
  connection.addEventConsumer(
    "Order",
    inbox.once((_, { transaction }) => outbox.within(transaction, events).publish("Invoice", 1)),
  );
  await connection.start();
  for (const _ of [1, 2]) await events.publish("Order", {}, { "ce-id": "a" });
  await broker.idle();
  expect(broker.published("Invoice")).toHaveLength(1);
});

it("leaves no handle open, even if a test forgets to close", async () => {
  const broker = new TestBroker();
  const connection = new Connection({ url: broker.url, serviceName: "forgotten", logger });
  connection.addEventConsumer("Order", () => sleep(1));
  await connection.start();
  await connection.addEventPublisher().publish("Order", {});
  await broker.idle();
  expect(connection.health().ready).toBe(true);
});
