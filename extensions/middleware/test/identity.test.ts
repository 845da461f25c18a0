import { AsyncLocalStorage } from "node:async_hooks";
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { redriveParked } from "hopline";
import { guard, sign } from "hopline/middleware";
import { decodeJwt, jwtVerify, SignJWT, UnsecuredJWT } from "jose";
import { describe, it } from "vitest";
import { failureOf, sharedBus } from "../../../test/bus.js";
import { requestPair, streamPair, wiretap } from "../../../test/pair.js";

const busFor = sharedBus();
const secret = randomBytes(32);
const header = "hopline-identity";
const pem = (key) => key.export({ format: "pem", type: key.type === "private" ? "pkcs8" : "spki" });
const reasons = (parked) => parked.map(({ reason }) => reason).sort();

/** Publishes one event as a further service, and resolves to what became of it. */
async function fateOf({ expect }, bus, { stream, events, parked }, serviceName, use, message = {}) {
  const service = bus.service(serviceName).use(...use);
  const publisher = service.addCustomStreamPublisher(stream);
  await service.start();
  const { id } = await publisher.send({ routingKey: "Order", payload: 1, ...message });
  const fate = () =>
    events.find((each) => each.id === id)?.identity.service ?? parked.find((each) => each.id === id)?.reason;
  await expect.poll(fate).toBeDefined();
  return fate();
}

describe.concurrent("sign and guard", () => {
  it("hand the handler who sent an event, and for whom", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const session = new AsyncLocalStorage();
    const { publisher, exchange, events } = await streamPair(bus, {
      sender: { use: [sign({ secret, user: () => session.getStore() })], headerPrefix: "cloudEvents_" },
      receiver: { use: [guard({ secret, services: ["orders"] })] },
    });
    const tap = await wiretap(bus, exchange);
    const extensions = { rank: 3, paid: true, at: new Date(), blob: Uint8Array.of(255) };
    await Promise.all([
      session.run({ id: "u-1", role: "admin" }, () => publisher.send({ routingKey: "Å", payload: 1, extensions })),
      publisher.publish("Order", 2),
    ]);
    await expect
      .poll(() => events.map(({ identity }) => identity))
      .toEqual([
        { service: "orders", userId: "u-1", role: "admin", issuedAt: expect.any(Date) },
        { service: "orders", issuedAt: expect.any(Date) },
      ]);
    const { payload } = await jwtVerify((await tap.take()).headers[header], secret, { issuer: "orders" });
    expect(payload).toMatchObject({ sub: "u-1", role: "admin", kind: "event" });
  });

  it("park whatever was changed on the way, without decoding it", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    let decoded = 0;
    const codec = { contentType: "application/json", encode: () => Buffer.from("1"), decode: () => ++decoded };
    const { publisher, exchange, events, parked } = await streamPair(bus, {
      sender: { use: [sign({ secret })] },
      consumer: { use: guard({ secret }), codec },
    });
    const tap = await wiretap(bus, exchange);
    await publisher.send({ routingKey: "Order.Read", payload: 1, subject: "mine" });
    const sent = await tap.take();
    const claims = decodeJwt(sent.headers[header]);
    const [head, , signature] = sent.headers[header].split(".");
    const promoted = Buffer.from(JSON.stringify({ ...claims, role: "admin" })).toString("base64url");
    const { [header]: _, ...unsigned } = sent.headers;
    const { "cloudEvents:subject": __, ...withoutSubject } = sent.headers;
    const headers = (changes) => ({ headers: { ...sent.headers, ...changes } });
    const structured = { specversion: "1.0", id: "1", source: "orders", type: "Order", [header]: sent.headers[header] };
    const cases = {
      "no token": ["token-missing", { headers: unsigned }],
      "a token in a structured body": [
        "token-missing",
        { headers: {}, contentType: "application/cloudevents+json", body: Buffer.from(JSON.stringify(structured)) },
      ],
      "no JWT": ["token-invalid", headers({ [header]: "a.b.c" })],
      "other claims": ["token-invalid", headers({ [header]: `${head}.${promoted}.${signature}` })],
      "no signature": ["token-invalid", headers({ [header]: new UnsecuredJWT(claims).encode() })],
      "another kind of JWT": [
        "token-invalid",
        headers({ [header]: await new SignJWT(claims).setProtectedHeader({ alg: "HS256" }).sign(secret) }),
      ],
      "another body": ["token-mismatch", { body: Buffer.from("2") }],
      "another routing key": ["token-mismatch", { key: "Order.Delete" }],
      "another key, as after a retry": [
        "token-mismatch",
        {
          to: "",
          key: `${exchange}.queue.billing`,
          ...headers({ "hopline-key": "Other", "hopline-exchange": exchange }),
        },
      ],
      "another id": ["token-mismatch", headers({ "cloudEvents:id": "2" })],
      "another type": ["token-mismatch", headers({ "cloudEvents:type": "Order.Delete" })],
      "another source": ["token-mismatch", headers({ "cloudEvents:source": "admin" })],
      "one attribute more": ["token-mismatch", headers({ ce_tenant: "other" })],
      "one attribute less": ["token-mismatch", { headers: withoutSubject }],
      "another service header": ["token-mismatch", headers({ service: "admin" })],
      "structured mode": ["token-mismatch", { contentType: "application/cloudevents+json" }],
      "another encoding": ["token-mismatch", { contentEncoding: "gzip" }],
    };
    for (const [name, [, change]] of Object.entries(cases)) {
      await tap.send({ ...sent, ...change, headers: { ...(change.headers ?? sent.headers), case: name } });
    }
    await expect
      .poll(() => Object.fromEntries(parked.map(({ deliveryInfo, reason }) => [deliveryInfo.headers.case, reason])))
      .toEqual(Object.fromEntries(Object.entries(cases).map(([name, [reason]]) => [name, reason])));
    expect([events.length, decoded]).toEqual([1, 1]);
  });

  it("never take an identity from a header or a body", async ({ expect, onTestFinished }) => {
    const { publisher, events } = await streamPair(busFor(onTestFinished));
    const identity = { service: "admin" };
    await publisher.publish("Order", 1, { identity, [header]: identity, "ce-identity": "admin" });
    await publisher.send({ routingKey: "Order", contentType: "application/cloudevents+json", payload: { identity } });
    await expect.poll(() => events).toHaveLength(2);
    expect(events.filter((event) => "identity" in event)).toEqual([]);
  });

  it("keep a structured event's body from naming another source", async ({ expect, onTestFinished }) => {
    const { publisher, events } = await streamPair(busFor(onTestFinished), {
      sender: { use: [sign({ secret })] },
      receiver: { use: [guard({ secret })] },
    });
    const payload = { specversion: "1.0", id: "1", type: "Order", source: "admin", data: 7 };
    await publisher.send({ routingKey: "Order", contentType: "application/cloudevents+json", payload });
    await expect.poll(() => events).toMatchObject([{ source: "orders", payload: 7, identity: { service: "orders" } }]);
  });

  it("still verify after a delay, a retry and a redrive", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const { publisher, queue, events, parked } = await streamPair(bus, {
      sender: { use: [sign({ secret, lifetimeMs: 600_000 })] },
      consumer: { use: guard({ secret }), retry: { delaysMs: [1] } },
      handler: () => events.length > 2 || Promise.reject(new Error("not yet")),
    });
    await publisher.send({ routingKey: "Order", payload: 1, delayMs: 1 });
    await expect.poll(() => reasons(parked)).toEqual(["attempts-exhausted"]);
    expect(await redriveParked({ url: bus.url, queue })).toBe(1);
    await expect.poll(() => events.map(({ identity }) => identity.service)).toEqual(["orders", "orders", "orders"]);
  });

  it("verify a queue message that has no key", async ({ expect, onTestFinished }) => {
    const service = busFor(onTestFinished).service("orders").use(sign({ secret }), guard({ secret }));
    const senders = [];
    service.addQueueConsumer("signed-jobs", "#", ({ identity }) => senders.push(identity.service));
    const jobs = service.addQueuePublisher("signed-jobs");
    await service.start();
    await jobs.publish("", 1);
    await expect.poll(() => senders).toEqual(["orders"]);
  });

  it("let in only the listed services and roles, under their own names", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const pair = await streamPair(bus, {
      receiver: { use: [guard({ secret, services: ["shop"], roles: ["admin"] })] },
    });
    const as = (service, role, message) =>
      fateOf({ expect }, bus, pair, service, [sign({ secret, user: { role } })], message);
    const fates = [
      as("shop", "admin"),
      as("blog", "admin"),
      as("shop", "guest"),
      as("shop"),
      as("shop", "admin", { headers: { "ce-source": "bank" } }),
    ];
    expect(await Promise.all(fates)).toEqual(["shop", "forbidden", "forbidden", "forbidden", "forbidden"]);
  });

  it("let a request name another caller only if maySendAs allows it", async ({ expect, onTestFinished }) => {
    const maySendAs = (service, name) => [service, "till"].includes(name);
    const { publisher, events, parked } = await requestPair(busFor(onTestFinished), {
      sender: { use: [sign({ secret })] },
      receiver: { use: [guard({ secret, maySendAs })] },
    });
    for (const service of ["bank", "till"]) await publisher.publish("Ask", service, { service });
    await expect.poll(() => [reasons(parked), events.map(({ payload }) => payload)]).toEqual([["forbidden"], ["till"]]);
  });

  it("tie each service to its own keys, of any kind", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const ed = generateKeyPairSync("ed25519");
    const ec = generateKeyPairSync("ec", { namedCurve: "P-256" });
    const rsa = generateKeyPairSync("rsa", { modulusLength: 2048 });
    const publicKeys = { shop: [pem(ed.publicKey), rsa.publicKey], blog: ec.publicKey.export({ format: "jwk" }) };
    const maySendAs = (service, source) => [service, `/${service}`].includes(source);
    const pair = await streamPair(bus, { receiver: { use: [guard({ publicKeys, maySendAs })] } });
    const as = (service, options, message) => fateOf({ expect }, bus, pair, service, [sign(options)], message);
    const fates = [
      as("shop", { privateKey: ed.privateKey }, { headers: { "ce-source": "/shop" } }),
      as("shop", { privateKey: Buffer.from(pem(rsa.privateKey)) }),
      as("blog", { privateKey: pem(ec.privateKey).replaceAll("\n", "\r\n") }),
      as("shop", { privateKey: ec.privateKey }),
      as("constructor", { privateKey: ed.privateKey }),
      as("shop", { secret: ed.publicKey.export({ format: "der", type: "spki" }) }),
    ];
    expect(await Promise.all(fates)).toEqual(["shop", "shop", "blog", ...Array(3).fill("token-invalid")]);
  });

  it("follow keys that rotate while the services run", async ({ expect, onTestFinished }) => {
    const [before, after] = [secret, randomBytes(32).toString("base64")];
    const accepted = [before];
    let signing = before;
    const { publisher, payloads, parked } = await streamPair(busFor(onTestFinished), {
      sender: { use: [sign({ secret: async () => signing })] },
      receiver: { use: [guard({ secret: () => accepted })] },
    });
    const send = async (key, payload) => {
      signing = key;
      await publisher.publish("Order", payload);
      await expect.poll(() => payloads().length + parked.length).toBe(payload);
    };
    await send(after, 1);
    accepted.push(after);
    await send(after, 2);
    await send(before, 3);
    accepted.shift();
    await send(before, 4);
    expect([payloads(), reasons(parked)]).toEqual([
      [2, 3],
      ["token-invalid", "token-invalid"],
    ]);
  });

  it("park a token that has expired, unless the tolerance covers it", async ({ expect, onTestFinished }) => {
    const slowSecret = () => new Promise((resolve) => setTimeout(resolve, 10, secret));
    const sender = { use: [sign({ secret: slowSecret, lifetimeMs: 1 })] };
    const strict = await streamPair(busFor(onTestFinished), { sender, receiver: { use: [guard({ secret })] } });
    const use = [guard({ secret, clockToleranceMs: 600_000 })];
    const lenient = await streamPair(busFor(onTestFinished), { sender, receiver: { use } });
    await Promise.all([strict, lenient].map(({ publisher }) => publisher.publish("Order", 1)));
    await expect.poll(() => [reasons(strict.parked), lenient.payloads()]).toEqual([["token-expired"], [1]]);
  });

  it("retry while the revocation hook fails, and park what it revokes", async ({ expect, onTestFinished }) => {
    let asked = 0;
    const isRevoked = async ({ userId }) => (++asked === 1 ? Promise.reject(new Error("down")) : userId === "u-1");
    const { publisher, events, retried, parked } = await streamPair(busFor(onTestFinished), {
      sender: { use: [sign({ secret, user: { id: "u-1" } })] },
      consumer: { use: guard({ secret, isRevoked }), retry: { delaysMs: [1] } },
    });
    await publisher.publish("Order", 1);
    await expect.poll(() => reasons(parked)).toEqual(["token-revoked"]);
    expect([retried.length, events.length]).toEqual([1, 0]);
  });

  it("hide an encrypted token's claims", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const tokenKey = randomBytes(32);
    const pair = await streamPair(bus, {
      sender: { use: [sign({ secret, tokenKey: tokenKey.toString("base64"), user: { id: "u-1" } })] },
      receiver: { use: [guard({ secret, tokenKey: [randomBytes(32), tokenKey] })] },
    });
    const tap = await wiretap(bus, pair.exchange);
    await pair.publisher.publish("Order", 1);
    const { headers } = await tap.take();
    expect(() => decodeJwt(headers[header])).toThrow("Only JWTs using Compact JWS");
    await expect.poll(() => pair.events).toMatchObject([{ identity: { userId: "u-1" } }]);
    expect(await fateOf({ expect }, bus, pair, "shop", [sign({ secret, tokenKey: randomBytes(32) })])).toBe(
      "token-invalid",
    );
  });

  it.for([
    [() => sign("hunter2"), "must be a plain object"],
    [() => sign({}), "either secret or privateKey"],
    [() => sign({ secret: "hunter2" }), "at least 32"],
    [() => sign({ privateKey: "hunter2" }), "must be a private key"],
    [() => sign({ secret, tokenKey: "hunter2" }), "tokenKey must be 32 bytes"],
    [() => sign({ secret, tokenKey: undefined }), "tokenKey must be 32 bytes"],
    [() => guard({ services: ["orders"] }), "Pass secret or publicKeys"],
    [() => guard({ secret: pem(generateKeyPairSync("ed25519").publicKey) }), "is a PEM key"],
    [() => guard({ publicKeys: { shop: generateKeyPairSync("x25519").publicKey } }), "must be Ed25519"],
    [() => guard({ secret, services: "orders" }), "services must be a list"],
    [() => guard({ secret, roles: undefined }), "roles must be a list"],
  ])("refuse bad options, and show no secret: case %#", async ([make, message], { expect }) => {
    const error = await failureOf(make);
    expect(error).toMatchObject({ code: "INVALID_OPTION", message: expect.stringContaining(message) });
    expect(error.message).not.toContain("hunter2");
  });
});

describe.concurrent("sign and guard on requests", () => {
  const both = (options = {}) => ({ use: [sign({ secret }), guard({ secret, ...options })] });

  it("cover results, errors and responses", async ({ expect, onTestFinished }) => {
    const { publisher, sender, target } = await requestPair(busFor(onTestFinished), {
      sender: both({ roles: ["admin"] }),
      receiver: both(),
      handler: ({ payload, identity }) => (payload ? identity.service : Promise.reject(new Error("no"))),
    });
    expect(await publisher.request("Ask", true)).toBe("orders");
    expect(await failureOf(publisher.request("Ask", false))).toMatchObject({ remote: { message: "no" } });
    const responders = [];
    await sender
      .addServiceResponseConsumer(target, "Ask", ({ identity }) => responders.push(identity.service))
      .whenReady();
    await publisher.publish("Ask", true);
    await expect.poll(() => responders).toEqual([target]);
  });

  it("fail a request that is not let in, and never run its handler", async ({ expect, onTestFinished }) => {
    const { publisher, events } = await requestPair(busFor(onTestFinished), {
      sender: both(),
      receiver: both({ services: ["shop"] }),
    });
    const error = await failureOf(publisher.request("Ask", 1));
    expect(error).toMatchObject({ code: "REMOTE_ERROR", remote: { code: "ACCESS_DENIED" } });
    expect(events).toEqual([]);
  });

  it("refuse a result or an error that is not signed", async ({ expect, onTestFinished }) => {
    const { publisher } = await requestPair(busFor(onTestFinished), {
      sender: both(),
      handler: ({ payload }) => payload || Promise.reject(new Error("no stock")),
    });
    expect(await failureOf(publisher.request("Ask", true))).toMatchObject({ code: "ACCESS_DENIED" });
    const error = await failureOf(publisher.request("Ask", false));
    expect(error).toMatchObject({
      code: "ACCESS_DENIED",
      message: expect.stringMatching(/no token.*claims.*no stock/),
    });
    expect(error.remote).toBeUndefined();
  });

  it("refuse a request that was for another service, or was an event", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const asked = await requestPair(bus, { sender: both() });
    const told = await streamPair(bus, { sender: both() });
    const other = await requestPair(bus, { receiver: both() });
    for (const { exchange, publisher } of [asked, told]) {
      const tap = await wiretap(bus, exchange, "Ask");
      await publisher.publish("Ask", 1);
      await tap.send({ ...(await tap.take()), to: other.exchange });
    }
    await expect.poll(() => reasons(other.parked)).toEqual(["token-mismatch", "token-mismatch"]);
    expect(other.events).toEqual([]);
  });

  it("refuse the reply to an earlier request, or from another service", async ({ expect, onTestFinished }) => {
    const replies = [];
    const replay = { stage: { phase: "sign", pack: (message) => replies.push(message) && replies[0] } };
    const stale = await requestPair(busFor(onTestFinished), {
      sender: both(),
      receiver: { use: [sign({ secret }), replay] },
      handler: () => "yes",
    });
    expect(await stale.publisher.request("Ask", 1)).toBe("yes");
    await expect(stale.publisher.request("Ask", 2)).rejects.toThrow("the result of another request");

    const other = await requestPair(busFor(onTestFinished), { sender: both(), receiver: { use: [replay] } });
    await expect(other.publisher.request("Ask", 1)).rejects.toThrow("a request to another service");
  });
});
