import { Connection, listParked, purgeParked } from "hopline";
import { addCeleryPublisher } from "hopline/celery";
import { avro, brotli, encrypt, gzip } from "hopline/codecs";
import * as middleware from "hopline/middleware";
import { TestBroker } from "hopline/testing";
import { expect, it } from "vitest";
import { failureOf } from "../../test/bus.js";

const url = "memory://slips";
const secret = "ab".repeat(32);
const handler = () => {};
const connect = (options?) => new Connection({ url, serviceName: "shop", ...options });
const consume = (options?) => connect().addServiceRequestConsumer("a", handler, options);

async function expectRefusal(work, text) {
  expect(await failureOf(work)).toMatchObject({ code: "INVALID_OPTION", message: expect.stringContaining(text) });
}

it.for(["#", "Price.*", ["Price.Quote", "#.Quote"]].map((keys) => [keys]))(
  "refuses %j as a request's key",
  async ([keys]) => {
    const connection = connect();
    await expectRefusal(() => connection.addServiceRequestConsumer(keys, handler), "as text. List each key.");
    expect(connection.addServiceRequestConsumer("Price.Quote", handler).queue).toContain("request");
    expect(connection.topology().endpoints).toMatchObject([{ routingKey: "Price.Quote" }]);
  },
);

it.for([
  ["prefetchLimit", () => connect({ prefetch: 1 })],
  ["maxAttempts", () => connect({ reconnect: { maxAttempt: 1 } })],
  ["timeoutMs", () => connect().close({ timeout: 1 })],
  ["queueSuffix", () => consume({ queueSufix: "a" })],
  ["orderBy", () => consume({ orderby: handler })],
  ["expiresMs", () => consume({ queue: { expires: false } })],
  ["parked", () => consume().on("parkd", handler)],
  ["blocked", () => connect().on("block", handler)],
  ["mandatory", () => connect().addEventPublisher({ mandatroy: true })],
  ["delayMs", () => connect().addEventPublisher().send({ routingKey: "a", payload: 1, delay: 500 })],
  ["timeoutMs", () => connect().addServiceRequestPublisher("tax").request("a", 1, { timeout: 5 })],
  ["filter", () => purgeParked({ url, queue: "jobs", filters: { id: "1" } })],
  ["limit", () => listParked({ url, queue: "jobs", limt: 1 })],
  ["services", () => middleware.guard({ secret, service: ["orders"] })],
  ["lifetimeMs", () => middleware.sign({ secret, lifetime: 1 })],
  ["perMs", () => middleware.throttle({ limit: 1, per: 5 })],
  ["failures", () => middleware.circuitBreaker({ failure: 1 })],
  ["store", () => middleware.deduplicate({ stor: {} })],
  ["thresholdBytes", () => gzip({ threshold: 1 })],
  ["sendWith", () => encrypt({ keys: { a: secret }, sendwith: false })],
  ["singleObject", () => avro({ a: "string" }, { single: true })],
  ["realTime", () => new TestBroker({ realtime: true })],
  ["protocol", () => addCeleryPublisher(connect(), "celery", { protocl: 1 })],
])("refuses a misspelt %s, and offers the name (%#)", ([meant, work]) =>
  expectRefusal(work, `Did you mean "${meant}"?`),
);

it("lists the choices when none is close", () => expectRefusal(() => connect().on("error", handler), "disconnected"));

it("takes an unknown option that is undefined as left out", () => {
  expect(connect({ colour: undefined }).serviceName).toBe("shop");
});

it.for(["delayMs", "ttlMs"])("refuses %s among the headers of publish()", (name) => {
  const events = connect().addEventPublisher();
  return expectRefusal(() => events.publish("a", 1, { [name]: 500 }), `Use send({ routingKey, payload, ${name} })`);
});

it("does not take a filter whose id has gone missing to mean every message", () =>
  expectRefusal(() => purgeParked({ url, queue: "jobs", filter: { id: undefined } }), "filter must be"));

const { ackFirst, circuitBreaker, correlate, deduplicate, duplicate } = middleware;

it.for([ackFirst, circuitBreaker, correlate, deduplicate, duplicate, gzip, brotli])(
  "refuses middleware whose parentheses were forgotten (%#)",
  (maker) => expectRefusal(() => consume({ use: [maker] }), `Pass ${maker.name}().`),
);
