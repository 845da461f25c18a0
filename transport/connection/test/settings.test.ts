import { runInNewContext } from "node:vm";
import fc from "fast-check";
import { Connection } from "hopline";
import { describe, expect, it } from "vitest";
import { read } from "../../../test/manual.js";
import { resolveSettings } from "../settings.js";

const required = { url: "amqp://127.0.0.1", serviceName: "billing" };
const addressOf = (url) => resolveSettings({ ...required, url }).broker.addresses[0];

function rowsUnder(heading: string) {
  const [section] = read("docs/connection.md").split(`\n## ${heading}\n`)[1].split("\n#");
  return [...section.matchAll(/^\| `(\w+)` \| (?:`(.+?)`)?/gm)].map(([, name, value]) => ({ name, value }));
}

function membersOf(...interfaces: string[]) {
  const bodies = interfaces.map(
    (name) =>
      read("api/hopline.md")
        .split(new RegExp(`export interface ${name}\\b`))[1]
        .split("\n}")[0],
  );
  return [...bodies.join().matchAll(/^ {4}(\w+)\??:/gm)].map(([, name]) => name);
}

describe("the manual", () => {
  it("lists every option and every event", () => {
    const options = membersOf("BrokerOptions", "ConnectionOptions");
    const events = membersOf("ConsumerEvents", "ConnectionEvents");
    const namesUnder = (heading) => new Set(rowsUnder(heading).map(({ name }) => name));
    expect(namesUnder("Options")).toEqual(new Set([...options, "routingKeyMapper"]));
    expect(namesUnder("Events")).toEqual(new Set(events));
  });

  it("gives the true defaults", () => {
    const stated = rowsUnder("Options").filter(({ name, value }) => value && name !== "logger");
    const options = Object.fromEntries(stated.map(({ name, value }) => [name, runInNewContext(value)]));
    const flat = ({ broker, ...others }) => ({ ...broker, ...others });
    const { logger: _, ...defaults } = flat(resolveSettings(required));
    expect(stated.length).toBeGreaterThan(10);
    expect(flat(resolveSettings({ ...required, ...options }))).toMatchObject(defaults);
    expect(defaults.reconnect).toEqual({ initialMs: 100, maxMs: 2000, maxAttempts: Number.POSITIVE_INFINITY });
  });
});

describe("a URL", () => {
  it.each([
    ["amqp://", { host: "localhost", port: 5672, vhost: "/", username: "guest", password: "guest" }],
    ["amqps://rabbit/", { protocol: "amqps", port: 5671, vhost: "/" }],
    [" AMQP://[::1]:5673/%2F\n", { host: "::1", port: 5673, vhost: "/", label: "amqp://[::1]:5673/%2F" }],
    ["amqp://rabbit/..", { vhost: ".." }],
    ["amqp://me:a:b#c@rabbit", { username: "me", password: "a:b#c", host: "rabbit" }],
    ["amqp://rabbit?heartbeat=0&frame_max=8192&channelMax=9", { heartbeatSeconds: 0, frameMax: 8192, channelMax: 9 }],
  ])("%j is read", (url, address) => {
    expect(addressOf(url)).toMatchObject(address);
  });

  it("gives back any encoded user, password and vhost, and its label holds neither of the first two", () => {
    const text = fc.string({ unit: "binary", minLength: 1, maxLength: 20 });
    const property = fc.property(text, text, text, (username, password, vhost) => {
      const [user, secret, path] = [username, password, vhost].map(encodeURIComponent);
      const label = `amqp://rabbit:5672/${path}`;
      expect(addressOf(`amqp://${user}:${secret}@rabbit/${path}`)).toMatchObject({ username, password, vhost, label });
    });
    fc.assert(property, { seed: 1 });
  });
});

it.each([
  [{ url: undefined }, "url is missing"],
  [{ url: [] }, "url is missing"],
  [{ url: ["amqp://rabbit", "rabbit:5672"] }, "url[1] must look like"],
  [{ url: "amqp://rabbit:70000" }, "port"],
  [{ tls: {} }, "Use amqps://"],
  [{ serviceName: "" }, "serviceName"],
  [{ heartbeat: 0.5 }, "heartbeat"],
  [{ reconnect: "false" }, "reconnect"],
  [{ reconnect: { initialMs: 0 } }, "reconnect.initialMs"],
  [{ reconnect: { initialMs: 500, maxMs: 100 } }, "reconnect.maxMs"],
  [{ reconnect: { maxAttempts: -1 } }, "reconnect.maxAttempts"],
  [{ startTimeoutMs: Number.POSITIVE_INFINITY }, "startTimeoutMs"],
  [{ publishTimeoutMs: Number.NaN }, "publishTimeoutMs"],
  [{ maxPendingBytes: "64mb" }, "maxPendingBytes"],
  [{ declare: "false" }, "declare"],
  [{ prefetchLimit: 0 }, "prefetchLimit"],
  [{ onClose: true }, "onClose"],
])("%j is refused by name", (options, words) => {
  const refusal = { code: "INVALID_OPTION", message: expect.stringContaining(words) };
  expect(() => new Connection({ ...required, ...options } as never)).toThrow(expect.objectContaining(refusal));
});
