import { randomBytes, randomUUID } from "node:crypto";
import { inspect } from "node:util";
import type { Credentials } from "hopline";
import { type Broker, createVhost, startBroker, type Vhost } from "hopline/tck";
import { SignJWT } from "jose";
import { afterAll, beforeAll, describe, test, vi } from "vitest";
import { Bus, failureOf, unique } from "../../../test/bus.js";
import { loop, never } from "../../../test/loop.js";

// Every test waits for a token's end, so they all wait together.
vi.setConfig({ maxConcurrency: 20 });

const secret = randomBytes(32);
let broker: Broker;
let vhost: Vhost;

beforeAll(async () => {
  broker = await startBroker({
    plugins: ["rabbitmq_auth_backend_oauth2"],
    config: [
      "auth_backends.1 = internal",
      "auth_backends.2 = rabbit_auth_backend_oauth2",
      "auth_oauth2.resource_server_id = mq",
    ],
    // A channel remembers what is permitted until its next tick.
    channelTickMs: 200,
  });
  const key = `#{<<"kty">> => <<"oct">>, <<"alg">> => <<"HS256">>, <<"k">> => <<"${secret.toString("base64url")}">>}`;
  const keys = `[{signing_keys, #{<<"key">> => {map, ${key}}}}]`;
  await broker.ctl("eval", `application:set_env(rabbitmq_auth_backend_oauth2, key_config, ${keys}).`);
  vhost = await createVhost(broker);
});
afterAll(() => broker?.stop());

const it = test.extend<{ bus: Bus }>({ bus: ({ onTestFinished }, use) => use(new Bus(vhost, onTestFinished)) });
const consumer = { queue: { type: "classic" } } as const;
/** In seconds. Long enough for a busy machine to start a service. */
const life = 6;
const now = () => Math.floor(Date.now() / 1000);
const passing = (seconds: number) => new Promise((resolve) => setTimeout(resolve, seconds * 1000 - Date.now() + 500));

async function token(exp: number, { key = secret, ...claims }: Record<string, unknown> = {}): Promise<Credentials> {
  const scope = ["configure", "write", "read"].map((kind) => `mq.${kind}:*/*/*`);
  const jwt = new SignJWT({ scope, aud: "mq", sub: "shop", jti: randomUUID(), exp, ...claims });
  return { username: "", password: await jwt.setProtectedHeader({ alg: "HS256", kid: "key" }).sign(key as Buffer) };
}

/** A started service whose tokens come from `issuer.next`. The first expires at `firstEnd`. */
async function started(bus: Bus, options = {}, more: Partial<Credentials> = {}, claims = {}) {
  const firstEnd = now() + life;
  const first = { ...(await token(firstEnd, claims)), ...more };
  const issuer = { calls: 0, next: async () => first };
  const credentials = () => {
    issuer.calls++;
    return issuer.next();
  };
  const rig = loop(bus, { credentials, consumer, publishTimeoutMs: never, ...options });
  await rig.service.start();
  const works = async (expect) => {
    const payload = unique("payload");
    await rig.publisher.publish("Key", payload);
    await expect.poll(() => rig.received).toContain(payload);
    // Declaring takes a good token on the consumers' connection.
    await rig.service.addQueueConsumer(unique("late"), "#", () => {}, consumer).whenReady();
    expect(inspect([bus.logs, rig.heard, rig.service], { depth: 12, maxStringLength: null })).not.toContain("eyJ");
  };
  return { ...rig, issuer, first, firstEnd, works };
}

const lasting = () => token(now() + 3600);

describe.concurrent("a token", () => {
  it("is renewed in place on both connections, whatever credentials does for a while", async ({ bus, expect }) => {
    const mishaps = {
      nothing: lasting,
      "a failure": () => Promise.reject(new Error("the issuer is down")),
      "no answer": () => new Promise(() => {}),
      "the same token": (first) => first,
      "an expired token": () => token(now() - 5),
    };
    const renewing = Object.entries(mishaps).map(async ([name, mishap]) => {
      const end = now() + 12;
      const { issuer, first, works, heard } = await started(bus, {}, await token(end));
      issuer.next = async () => (issuer.calls <= 4 ? mishap(first) : lasting());
      await passing(end);
      await works(expect);
      expect([heard.disconnected, issuer.calls], name).toEqual([[], name === "nothing" ? 4 : 6]);
    });
    await Promise.all(renewing);
    expect(bus.logs.join("\n")).toMatch(/token of the consumer connection is not renewed yet: .*the issuer is down/);
  });

  it("is renewed again and again, and by a stated expiry before its own", async ({ bus, expect }) => {
    const credentials = async () => ({ ...(await lasting()), expiresAt: new Date(Date.now() + 1000) });
    const { issuer, works, heard } = await started(bus, {}, await credentials());
    issuer.next = credentials;
    await expect.poll(() => issuer.calls).toBeGreaterThan(8);
    await works(expect);
    expect(heard.disconnected).toEqual([]);
  });

  it.for([
    ["behind", 3600_000],
    ["ahead", -3600_000],
  ] as const)("is renewed in time where our clock is an hour %s", async ([, skewMs], { bus, expect }) => {
    const issue = async (seconds) => ({
      ...(await token(now() + seconds, { iat: now() })),
      expiresAt: Date.now() + seconds * 1000 + skewMs,
    });
    const end = now() + 10;
    const { issuer, works, heard } = await started(bus, {}, await issue(10));
    issuer.next = () => issue(600);
    await passing(end + 1);
    await works(expect);
    expect(heard.disconnected).toEqual([]);
  });

  it.for([
    ["names the expiry", {}],
    ["is cut short", { sub: "s".repeat(200) }],
  ] as const)("that expires unforeseen fails no publish, where the refusal %s", async ([, claims], { bus, expect }) => {
    const { issuer, publisher, firstEnd, works, heard } = await started(
      bus,
      {},
      { expiresAt: Date.now() + never },
      claims,
    );
    issuer.next = lasting;
    while (!heard.disconnected.some(({ role }) => role === "publisher") || now() <= firstEnd) {
      await Promise.all([publisher.publish("Key", 1), passing(Date.now() / 1000 - 0.4)]);
    }
    await works(expect);
    expect(heard.attachFailed).toEqual([]);
  });

  it("that cannot be renewed makes the service unready, until there is a fresh one", async ({ bus, expect }) => {
    const { service, issuer, publisher, works } = await started(bus);
    await expect.poll(() => service.health().error?.message).toMatch(/The token expired at .* must return a fresh/);
    expect(service.health().ready).toBe(false);
    await expect.poll(() => bus.logs.join()).toMatch(/publisher connection .* was lost/);
    const waiting = publisher.publish("Key", "waits");
    issuer.next = lasting;
    await waiting;
    await works(expect);
  });

  it("in the URL makes an idle service unready when it expires", async ({ bus, expect }) => {
    const url = bus.url.replace(/\/\/.*@/, `//:${(await token(now() + life)).password}@`);
    const { service, publisher, heard } = loop(bus, { url, consumer });
    await service.start();
    await expect.poll(() => heard.disconnected).toHaveLength(2);
    expect(await failureOf(publisher.publish("Key", 1))).toMatchObject({ code: "ACCESS_DENIED" });
    const error = { code: "ACCESS_DENIED", message: expect.stringContaining("Pass a credentials function") };
    expect(service.health()).toMatchObject({ ready: false, error });
    expect(inspect([bus.logs, service.health()], { depth: 12 })).not.toContain("eyJ");
  });

  it("whose renewal is refused is followed by a new login", async ({ bus, expect }) => {
    const { issuer, works, heard } = await started(bus);
    issuer.next = () => (heard.disconnected.length < 2 ? token(now() + 3600, { key: randomBytes(32) }) : lasting());
    await expect.poll(() => heard.connected).toHaveLength(4);
    expect(heard.disconnected[0].error.message).toMatch(/secret/i);
    await works(expect);
  });

  it("whose renewal gets no answer is followed by a new login", async ({ bus, expect }) => {
    const proxy = await bus.proxy();
    const { issuer, works, heard } = await started(bus, { url: proxy.url, stallTimeoutMs: 3000, heartbeat: 0 });
    issuer.next = lasting;
    proxy.stall("toClient");
    await expect.poll(() => heard.connected).toHaveLength(4);
    expect(bus.logs.join()).toContain("did not answer the renewal");
    await works(expect);
  });

  it("that is good, and lacks a permission, keeps its connection", async ({ bus, expect }) => {
    const scope = ["mq.configure:*/*", "mq.read:*/*/*", "mq.write:*/*/Good"];
    const login = await token(now() + 3600, { scope, sub: "s".repeat(200) });
    const service = bus.service("shop", { credentials: () => login });
    const publisher = service.addCustomStreamPublisher(unique("stream"));
    service.on("disconnected", ({ error }) => bus.logs.push(error.message));
    await service.start();
    expect(await failureOf(publisher.publish("Bad", 1))).toMatchObject({ code: "ACCESS_DENIED" });
    await publisher.publish("Good", 1);
    expect(bus.logs).toEqual([]);
  });
});
