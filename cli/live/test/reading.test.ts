import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { afterEach, describe, expect, it, vi } from "vitest";
import { steering } from "../../test/live.js";
import { Broker } from "../broker.js";
import { contentOf } from "../content.js";
import { MessageReport } from "../message-report.js";
import { readConnectionName } from "../names.js";
import { Progress } from "../progress.js";

const seeded = { seed: 6, numRuns: 300 };

describe("a message's content", () => {
  it("is always shown, and never steers a terminal", () => {
    const text = fc.string({ unit: fc.constantFrom(...'a"\\\n\r\0\u001b\u009b\u202e') });
    const message = fc.record({
      routingKey: text,
      body: fc.oneof(
        fc.uint8Array(),
        text.map(Buffer.from),
        text.map((each) => Buffer.from(JSON.stringify([each]))),
      ),
      contentType: fc.oneof(fc.constantFrom(undefined, "text/plain", "application/cloudevents+json"), text),
      contentEncoding: fc.oneof(fc.constantFrom(undefined, "gzip", "br"), text),
      headers: fc.dictionary(text, fc.oneof(text, fc.array(text), fc.bigInt(), fc.uint8Array())),
    });
    const property = fc.property(message, (each) => {
      const report = new MessageReport(each);
      expect(report.details() + report.excerpt(5)).not.toMatch(steering);
      expect(JSON.stringify(report.record)).toMatch(/"body(Base64)?":/);
    });
    fc.assert(property, seeded);
  });

  it.for([
    [{ body: Buffer.from("[".repeat(1e5) + "]".repeat(1e5)) }, { kind: "text", problem: "nested too deeply" }],
    [{ body: gzipSync(Buffer.alloc(17 * 2 ** 20)), contentEncoding: "gzip" }, { kind: "bytes" }],
    [{ body: Buffer.from([0xe4]), contentType: "text/plain; charset=latin1" }, { text: "ä" }],
    [{ body: Buffer.from([0xe4]) }, { kind: "bytes", problem: "not valid utf-8" }],
    [{ body: Buffer.from("a.b.c"), contentEncoding: "gzip, jwe" }, { problem: "encoded as gzip, jwe" }],
    [{ body: Buffer.from("1"), contentEncoding: "UTF-8" }, { value: 1 }],
  ])("is read as far as is safe (%#)", ([message, content]) => {
    expect(contentOf(message)).toMatchObject(content);
  });
});

describe("the broker of a command", () => {
  const env = {
    RABBITMQ_URL: "amqp://a:b@one.invalid/x%2Fy?heartbeat=5",
    RABBITMQ_MANAGEMENT_URL: "ftp://one.invalid",
  };

  it("has the vhost of the URL, or of the flag", () => {
    expect(new Broker({}, env)).toMatchObject({ vhost: "x/y", url: env.RABBITMQ_URL });
    expect(new Broker({ vhost: "/" }, env).url).toBe("amqp://a:b@one.invalid/%2F?heartbeat=5");
    expect(new Broker({ url: "amqps://two.invalid/" }, env).vhost).toBe("/");
  });

  it("takes the management URL of the environment only for the broker of the environment", async () => {
    await expect(new Broker({ url: "amqp://c:d@one.invalid" }, env).management()).rejects.toThrow(
      "management URL must",
    );
    await expect(new Broker({ url: "amqp://two.invalid" }, env).management()).resolves.toMatchObject({ vhost: "/" });
  });

  it("must be named, and a bad URL is not repeated", () => {
    expect(() => new Broker({}, {}).url).toThrow("Set RABBITMQ_URL");
    expect(() => new Broker({ url: "amqp://a:s3/cret@host" }, {})).toThrow(/^--url must begin(?!.*cret)/);
  });
});

it.for([
  ["web shop consumer on host-1", "web shop"],
  ["billing#v1.2.0#@host-1", "billing"],
  ["something else", undefined],
  [undefined, undefined],
])("reads the connection name %j as service %j", ([name, service]) => {
  expect(readConnectionName(name)).toBe(service);
});

describe("progress", () => {
  afterEach(() => void vi.useRealTimers());

  it.for([
    [true, "\r2 of 3 examined\r3 of 3 examined\r\u001b[K"],
    [false, "2 of 3 examined\n"],
  ])("shows once a run has taken a second, on a terminal: %s", ([isTTY, expected]) => {
    vi.useFakeTimers({ toFake: ["performance"] });
    let written = "";
    const progress = new Progress({ isTTY, write: (text) => (written += text) });
    for (const examined of [1, 2, 3]) {
      vi.advanceTimersByTime(600);
      progress.update({ total: 3, examined, done: 0 });
    }
    progress.clear();
    expect(written).toBe(expected);
  });
});
