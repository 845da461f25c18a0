import { execFile, spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { isNativeError } from "node:util/types";
import { runInNewContext } from "node:vm";
import { PermanentError, RetryError, redriveParked } from "hopline";
import { describe, expect, it } from "vitest";
import { sharedBus, unique } from "../../../../test/bus.js";
import { failing, subscriber, upTo } from "../../../../test/failing.js";

const busFor = sharedBus();
// Debian installs pika for its own Python, which need not be the first on the PATH.
const python = ["/usr/bin/python3", "python3"].find((one) => spawnSync(one, ["-c", "import pika"]).status === 0);

async function pika(bus, command, name, messages = []) {
  expect(python, "a Python with pika: pip install pika").toBeDefined();
  const script = fileURLToPath(new URL("raw-client.py", import.meta.url));
  const run = promisify(execFile)(python, [script, bus.url, command, name], { maxBuffer: 2 ** 24 });
  run.child.stdin.end(command === "publish" ? JSON.stringify(messages) : undefined);
  return JSON.parse((await run).stdout || "[]");
}

// AMQP's encoding, in hex.
const hex = (text) => Buffer.from(text).toString("hex");
const sized = (digits) => (bytes) => (bytes.length / 2).toString(16).padStart(digits, "0") + bytes;
const [short, long] = [sized(2), sized(8)];
const entry = (name, type, value) => short(hex(name)) + hex(type) + value;
const holds = (bytes, part) => Buffer.from(bytes, "hex").includes(part, 0, "hex");
/** The content type and the headers, and no other property. */
const withHeaders = (...entries) => `a000${short(hex("application/json"))}${long(entries.join(""))}`;

const everyField = [
  entry("boolean", "t", "01"),
  entry("int8", "b", "80"),
  entry("uint8", "B", "ff"),
  entry("int16", "s", "8000"),
  entry("uint16", "u", "ffff"),
  entry("int32", "I", "80000000"),
  entry("uint32", "i", "ffffffff"),
  entry("small int64", "l", "0000000000000001"),
  entry("odd int64 above 2^53", "l", "7ffffffffffffffd"),
  entry("least int64", "l", "8000000000000000"),
  entry("float", "f", "3dcccccd"),
  entry("whole double", "d", "3ff0000000000000"),
  entry("negative zero", "d", "8000000000000000"),
  entry("decimal", "D", "02ffffffff"),
  entry("timestamp", "T", "7fffffffffffffff"),
  entry("void", "V", ""),
  entry("bytes", "x", long("00ff80")),
  entry("not UTF-8", "S", long("fffec328")),
  entry("empty", "S", long("")),
  entry("array", "A", long(`${hex("b")}01${hex("l")}7ffffffffffffffd${hex("A")}${long("")}`)),
  entry("table", "F", long(entry("!", "S", long(hex("timestamp"))) + entry("value", "s", "0001"))),
  entry("__proto__", "F", long(entry("polluted", "t", "01"))),
  entry("", "t", "00"),
  entry([0xff, 0xfe], "t", "01"),
  entry("cloudEvents:time", "T", "0000000060000000"),
];

/** Sends messages through a retry, parking, a redrive, a retry and parking again, and reads what is left of them. */
async function roundTrip(messages, { url = (plain) => plain, options = {} } = {}) {
  const bus = busFor();
  const settings = { url: url(bus.url), retry: { delaysMs: [300] } };
  const service = await subscriber(bus, failing, options, settings);
  await pika(bus, "publish", service.exchange, messages);
  await expect.poll(() => service.parked).toHaveLength(messages.length);
  expect(await redriveParked({ url: settings.url, queue: service.queue })).toBe(messages.length);
  await expect.poll(() => service.parked).toHaveLength(2 * messages.length);
  const listed = await service.listParked();
  return { ...service, bus, listed, dead: await pika(bus, "read", `${service.queue}.dead`) };
}

describe("retrying, parking and redriving", () => {
  it("keep every kind of header and every property byte for byte, under an empty key", async () => {
    const type = short(hex("application/octet-stream")) + short(hex("binary"));
    // A correlation id that is not UTF-8, replyTo, the message id, the time, the type and the app id.
    const rest = `${short("ff00fe")}${short(hex("back"))}${short(hex("id"))}7fffffffffffffff${short(hex("é"))}0161`;
    const body = Buffer.from(upTo(200_000)).toString("hex");
    const message = { key: "", body, properties: `fee8${type}${long(everyField.join(""))}0207${rest}` };
    const { dead, runs, listed } = await roundTrip([message]);

    expect(runs.map(({ attempt, event }) => [attempt, event.deliveryInfo.key])).toEqual(
      [1, 2, 1, 2].map((attempt) => [attempt, ""]),
    );
    expect(dead).toHaveLength(1);
    expect(everyField.filter((field) => !holds(dead[0].properties, field))).toEqual([]);
    // The priority has moved into a header, where it leaves the dead queue's order alone.
    expect(dead[0].properties).toMatch(new RegExp(`^f6e8${type}.*02${rest}$`));
    expect(listed[0].headers["hopline-priority"]).toBe(7);
    expect(dead[0].body === body).toBe(true);
  });

  it("keep a message without properties, and one whose headers are nested ten thousand deep", async () => {
    const openings = upTo(10_000).map((depth) => (5 * (10_000 - depth)).toString(16).padStart(8, "0") + hex("A"));
    const deep = entry("deep", "A", openings.join("") + long(""));
    const messages = ["0000", withHeaders(deep)].map((properties, n) => ({
      key: "Key",
      body: hex(`${n}`),
      properties,
    }));
    // Nothing is bound there, so the copy is returned to us first.
    const { dead, bus } = await roundTrip(messages, { options: { deadLetterExchange: "amq.match" } });
    expect(bus.logs.filter((line) => /was lost|call stack/.test(line))).toEqual([]);
    expect(dead.map(({ body, properties }) => [body, holds(properties, deep)]).sort()).toEqual([
      [hex("0"), false],
      [hex("1"), true],
    ]);
  });

  it.each([
    ["the broker's frame", 131_072, (url) => url],
    ["a small frame", 8192, (url) => `${url}?frameMax=8192`],
  ])("keep headers that fill %s, with as many of ours as fit", async (_, frameMax, url) => {
    // A header frame has 20 bytes beside the properties.
    const full = frameMax - 20 - withHeaders(entry("big", "S", long(""))).length / 2;
    const bigs = [1000, 130, 0].map((room) => entry("big", "S", long("61".repeat(full - room))));
    const messages = bigs.map((big, n) => ({ key: "Key", body: hex(`${n}`), properties: withHeaders(big) }));
    const { dead, listed } = await roundTrip(messages, { url });

    expect(dead.map(({ body, properties }) => holds(properties, bigs[Number(Buffer.from(body, "hex"))]))).toEqual(
      Array(3).fill(true),
    );
    expect(listed.toSorted((a, b) => a.payload - b.payload)).toMatchObject([
      { routingKey: "Key", reason: "attempts-exhausted", attempts: 2 },
      { routingKey: "Key", reason: "" },
      { reason: "" },
    ]);
  });

  it("leave behind what would route, expire or refuse the copy", async () => {
    const bus = busFor();
    const user = unique("user");
    const { management } = bus.vhost;
    await management.putUser(user, "secret");
    try {
      await management.putPermissions(user);
      const url = Object.assign(new URL(bus.url), { username: user, password: "secret" }).href;
      const service = await subscriber(bus, failing, { retry: { delaysMs: [100] } }, { url });
      const channel = await bus.raw();
      const { queue: bystander } = await channel.assertQueue(unique("bystander"));
      const userId = decodeURIComponent(new URL(bus.url).username);
      const properties = { userId, expiration: 600_000, CC: [bystander], BCC: [bystander], headers: { kept: 1 } };
      channel.publish(service.exchange, "Key", Buffer.from("1"), properties);
      await expect.poll(() => service.parked).toMatchObject([{ attempts: 2 }]);

      const [{ properties: copy }] = await bus.drain(`${service.queue}.dead`);
      expect(copy).toMatchObject({ userId: undefined, expiration: undefined, deliveryMode: 2, headers: { kept: 1 } });
      expect(Object.keys(copy.headers).filter((name) => /CC|death|delay/.test(name))).toEqual([]);
      expect(await bus.drain(bystander)).toEqual([]);
    } finally {
      await management.deleteUser(user);
    }
  });

  it("are not misled by our headers in the wrong shape", async () => {
    const bus = busFor();
    const service = await subscriber(bus, failing, { retry: { delaysMs: [100] } });
    const headers = { "hopline-attempt": -3, "hopline-key": [1], "hopline-delay-9": true, "hopline-to-queue": "other" };
    (await bus.raw()).publish(service.exchange, "Key", Buffer.from("1"), { headers });
    await expect.poll(() => service.parked).toHaveLength(1);
    expect(await service.listParked()).toMatchObject([{ routingKey: "Key", attempts: 2 }]);
  });

  it("take whatever a handler throws", async () => {
    const circular = {};
    circular.self = circular;
    const revoked = Proxy.revocable({}, {});
    revoked.revoke();
    const withGetter = (name) => Object.defineProperty(new Error("getter"), name, { get: failing });
    const thrown = [
      ...[
        undefined,
        null,
        0,
        "",
        "text",
        10n,
        Symbol("symbol"),
        () => {},
        circular,
        Object.create(null),
        revoked.proxy,
      ],
      ...["message", "stack", "name", "code", "cause", "constructor"].map(withGetter),
      new Error("x".repeat(1_000_000)),
      new Error("half \ud83d of a pair, \0 and\nlines"),
      new AggregateError([new Error("inner")]),
      runInNewContext('new Error("of another realm")'),
      Object.freeze(new Error("frozen")),
      Object.assign(new Error(), { message: { not: "text" } }),
      // biome-ignore lint/suspicious/noThenProperty: an error that looks like a promise is the point.
      Object.assign(new Error("thenable"), { then: (resolve) => resolve() }),
      new Proxy(new Error("proxy"), { get: (error, name) => (name === "message" ? error.message : failing()) }),
      new RetryError("odd wait", { afterMs: Number.NaN }),
      new RetryError("odd wait", { afterMs: "soon" }),
      new PermanentError("odd reason", { reason: Object.create(null) }),
      new PermanentError("long reason", { reason: "é".repeat(200_000) }),
    ];
    const handler = ({ payload }) => {
      throw thrown[payload];
    };
    const service = await subscriber(busFor(), handler, { retry: { delaysMs: [0] } });
    await service.send(...upTo(thrown.length));
    await expect.poll(() => service.parked.length).toBe(thrown.length);

    const parked = (await service.listParked()).sort((a, b) => a.payload - b.payload);
    expect(parked.map(({ attempts }) => attempts)).toEqual([...Array(thrown.length - 2).fill(2), 1, 1]);
    expect(parked[4].errorMessage).toBe("text");
    expect(Math.max(...parked.map(({ errorMessage }) => errorMessage.length))).toBe(1000);
    expect(service.parked.every(({ error }) => isNativeError(error))).toBe(true);
  });
});
