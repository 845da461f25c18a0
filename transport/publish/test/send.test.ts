import { HoplineError, NoData, Publisher, WithoutPublisherConfirms } from "hopline";
import { describe, expect, it } from "vitest";
import { failureOf, sharedBus, unique } from "../../../test/bus.js";
import { relay, wiretap } from "../../../test/relay.js";

const newBus = sharedBus();
const upTo = (length) => Array.from({ length }, (_, n) => n);
const bodies = (messages) => messages.map(({ content }) => JSON.parse(`${content}`));

describe("on the wire", () => {
  it("a message is gomessaging's, and nothing more", async () => {
    const { publisher, sent } = await wiretap(newBus());
    const before = Date.now();
    const { id } = await publisher.send({ routingKey: "Order.Created", payload: { total: "12 €" } });
    const [{ content, fields, properties }] = await sent();
    expect(`${content}`).toBe('{"total":"12 €"}');
    expect(fields.routingKey).toBe("Order.Created");
    expect(id).toMatch(/^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
    expect(properties).toEqual({
      contentType: "application/json",
      deliveryMode: 2,
      headers: {
        "cloudEvents:specversion": "1.0",
        "cloudEvents:type": "Order.Created",
        "cloudEvents:source": "shop",
        "cloudEvents:id": id,
        "cloudEvents:time": expect.toSatisfy((time) => time.endsWith("Z") && Date.parse(time) >= before),
        "cloudEvents:datacontenttype": "application/json",
        service: "shop",
      },
    });
  });

  it("each option of send() has its place, and wins over a header, which wins over a default", async () => {
    const { publisher, sent } = await wiretap(newBus());
    const result = await publisher.send({
      routingKey: "Order.Created",
      payload: 1,
      id: "order-1",
      subject: "orders/1",
      correlationId: "flow",
      extensions: { tenant: "eu", n: -7, paid: true, due: new Date(0), mac: Uint8Array.of(255, 0), none: undefined },
      priority: 9,
      ttlMs: 59_999.5,
      headers: { "ce-id": "other", "ce-tenant": "us", "ce-source": "/till/3", cloudEvents_type: "v2", service: "x" },
    });
    const [{ properties }] = await sent();
    expect(result).toEqual({ id: "order-1" });
    expect(properties).toMatchObject({ priority: 9, expiration: "60000" });
    const attributes = {
      ...{ id: "order-1", subject: "orders/1", correlationid: "flow", source: "/till/3", type: "v2" },
      ...{ tenant: "eu", n: "-7", paid: "true", due: "1970-01-01T00:00:00.000Z", mac: "/wA=" },
      ...{ specversion: "1.0", time: expect.any(String), datacontenttype: "application/json" },
    };
    expect(properties.headers).toEqual({
      ...Object.fromEntries(Object.entries(attributes).map(([name, value]) => [`cloudEvents:${name}`, value])),
      service: "x",
    });
  });

  it.for(["cloudEvents:", "cloudEvents_", "ce-"])("headerPrefix %s is the only prefix", async (headerPrefix) => {
    const { publisher, sent } = await wiretap(newBus(), { headerPrefix });
    const headers = { "cloudEvents:a": "1", cloudEvents_b: "2", "ce-c": "3", ce_d: "4" };
    await publisher.send({ routingKey: "Sold", payload: 1, subject: "s", headers });
    const names = ["a", "b", "c", "d", "datacontenttype", "id", "source", "specversion", "subject", "time", "type"];
    const [{ properties }] = await sent();
    expect(Object.keys(properties.headers).sort()).toEqual([...names.map((name) => headerPrefix + name), "service"]);
  });

  it("headers keep their types", async () => {
    const { publisher, holding } = await relay(newBus());
    const same = { text: "ü\0\n", n: -(2 ** 40), half: 0.5, no: false, none: null, list: [1, ["a"], { b: {} }] };
    const odd = JSON.parse('{ "__proto__": { "admin": true }, "": "nameless" }');
    await publisher.publish("Sold", 1, { ...same, ...odd, big: 5n, at: new Date(0), bytes: Uint8Array.of(255) });
    const { headers } = (await holding(1))[0].deliveryInfo;
    expect(headers).toMatchObject({ ...same, big: 5, at: "1970-01-01T00:00:00.000Z", bytes: Buffer.of(255) });
    expect(Object.entries(headers)).toEqual(expect.arrayContaining(Object.entries(odd)));
    expect(headers.admin).toBeUndefined();
  });

  it("a received event can be passed on as it is, without the record of its journey", async () => {
    const { publisher, sent } = await wiretap(newBus());
    const headers = { "x-death": [{ count: 1 }], "x-delivery-count": 3, "hopline-attempt": 2, "ce-id": "", mine: 1 };
    const absent = { subject: "", correlationId: "", contentType: "" };
    const { id } = await publisher.send({ routingKey: "Sold", payload: "text", headers, ...absent });
    const [{ properties }] = await sent();
    expect(id).toHaveLength(36);
    expect(properties.contentType).toBe("application/json");
    expect(Object.keys(properties.headers).filter((name) => !/^cloudEvents:/.test(name))).toEqual(["mine", "service"]);
  });
});

describe("a payload", () => {
  it("arrives as it was sent, whatever its kind", async () => {
    const { publisher, holding } = await relay(newBus());
    const large = Buffer.from(upTo(400_000));
    const cases = [
      [{ payload: null }, null, "application/json"],
      [{ payload: "" }, "", "application/json"],
      [{ payload: {} }, {}, "application/json"],
      [{ payload: [0], contentType: "application/vnd.a+json" }, [0], "application/vnd.a+json"],
      [{ payload: "grüß", contentType: "text/plain" }, "grüß", "text/plain"],
      [{ payload: "", contentType: "text/plain" }, "", "text/plain"],
      [{ payload: Buffer.from("[1]"), contentType: "application/json" }, [1], "application/json"],
      [{ payload: Uint8Array.of(9, 0, 255, 9).subarray(1, 3) }, Buffer.of(0, 255), "application/octet-stream"],
      [{ payload: new Uint8Array() }, Buffer.of(), "application/octet-stream"],
      [{ payload: NoData }, undefined, ""],
    ];
    await Promise.all(cases.map(([message]) => publisher.send({ routingKey: "Sold", ...message })));
    await publisher.publish("Sold", large);
    const events = await holding(cases.length + 1);
    expect(large.equals(events.pop().payload)).toBe(true);
    expect(events.map((event) => [event.payload, event.dataContentType])).toEqual(cases.map(([, ...rest]) => rest));
  });

  it("is taken at the call, so the caller may reuse it", async () => {
    const { service, exchange, sent } = await wiretap(newBus());
    const [bytes, headers] = [Buffer.from("1"), { list: [1] }];
    const late = service.addCustomStreamPublisher(exchange.replace(".topic.exchange", ""));
    const sending = late.publish("Sold", bytes, headers);
    bytes.write("2");
    headers.list.push(2);
    await sending;
    expect(await sent()).toMatchObject([{ content: Buffer.from("1"), properties: { headers: { list: [1] } } }]);
  });

  it("is discarded by the broker once ttlMs has passed", async () => {
    const { publisher, raw, queue, sent } = await wiretap(newBus());
    await publisher.send({ routingKey: "Sold", payload: "brief", ttlMs: 50 });
    await publisher.send({ routingKey: "Sold", payload: "lasting" });
    await expect.poll(async () => (await raw.checkQueue(queue)).messageCount).toBe(1);
    expect(bodies(await sent())).toEqual(["lasting"]);
  });
});

describe("confirms", () => {
  it("are awaited for many messages at once, which keep their order", async () => {
    const bus = newBus();
    const proxy = await bus.proxy();
    const { publisher, raw, queue, sent } = await wiretap(bus, { url: proxy.url });
    proxy.stall("toClient");
    let confirmed = 0;
    const sending = Promise.all(upTo(200).map((n) => publisher.publish("Sold", n).then(() => confirmed++)));
    await expect.poll(async () => (await raw.checkQueue(queue)).messageCount).toBe(200);
    expect(confirmed).toBe(0);
    proxy.restore();
    await sending;
    expect(bodies(await sent())).toEqual(upTo(200));
  });

  it("are not awaited by a publisher without them, whose refusals are logged", async () => {
    const bus = newBus();
    const proxy = await bus.proxy();
    const publisher = new Publisher({ ...WithoutPublisherConfirms(), mandatory: true });
    const { sent } = await wiretap(bus, { url: proxy.url, publisher, pattern: "Sold" });
    proxy.stall("toClient");
    await publisher.publish("Sold", 1);
    await publisher.publish("Unheard", 2);
    proxy.restore();
    await expect.poll(() => bus.logs).toEqual([expect.stringMatching(/^warn: .*No queue takes "Unheard"/)]);
    expect(bodies(await sent())).toEqual([1]);
  });

  it("tell of a queue that refuses", async () => {
    const bus = newBus();
    const { service, raw } = await wiretap(bus);
    const full = { "x-max-length": 1, "x-overflow": "reject-publish" };
    const { queue } = await raw.assertQueue(unique("full"), { arguments: full });
    const publisher = service.addQueuePublisher(queue);
    await publisher.publish("Job", 1);
    const error = await failureOf(publisher.send({ routingKey: "Job", payload: 2, id: "second" }));
    expect(error).toMatchObject({ code: "REFUSED", retryable: true, eventId: "second" });
  });

  it("can be given up with a signal, and the error tells whether the message left", async () => {
    const bus = newBus();
    const proxy = await bus.proxy();
    const { publisher, sent } = await wiretap(bus, { url: proxy.url });
    const early = publisher.send({ routingKey: "Sold", payload: "early", signal: AbortSignal.abort("no") });
    expect(await failureOf(early)).toMatchObject({ code: "NOT_SENT", cause: "no" });
    const controller = new AbortController();
    const late = publisher.send({ routingKey: "Sold", payload: "late", signal: controller.signal });
    controller.abort();
    expect(await failureOf(late)).toMatchObject({ code: "OUTCOME_UNKNOWN" });
    await publisher.publish("Sold", "next");
    expect(bodies(await sent())).toEqual(["late", "next"]);
  });
});

describe("a message that reaches no queue", () => {
  const codes = async (sends) => (await Promise.allSettled(sends)).map(({ reason }) => reason?.code);

  it("is an error for a request, and for an event only if that is mandatory", async () => {
    const { service } = await wiretap(newBus());
    const publishers = [
      service.addEventPublisher(),
      service.addEventPublisher({ mandatory: true }),
      service.addServiceRequestPublisher("nobody"),
      service.addServiceRequestPublisher("nobody", { mandatory: false }),
    ];
    const sends = publishers.map((publisher) => publisher.send({ routingKey: "Unheard", payload: 1, id: "same" }));
    expect(await codes(sends)).toEqual([undefined, "UNROUTABLE", "UNROUTABLE", undefined]);
  });

  it("fails alone among many, though all have one id and one body", async () => {
    const { publisher, sent } = await wiretap(newBus(), { publisher: { mandatory: true }, pattern: "bound" });
    const keys = upTo(100).map((n) => (n % 2 ? "unbound" : "bound"));
    const outcomes = await codes(keys.map((routingKey) => publisher.send({ routingKey, payload: 1, id: "same" })));
    expect(outcomes).toEqual(keys.map((key) => (key === "bound" ? undefined : "UNROUTABLE")));
    expect(await sent()).toHaveLength(50);
  });

  it("is told from one that differs only in a header that routes it", async () => {
    const { publisher } = await wiretap(newBus(), { publisher: { mandatory: true }, pattern: "bound" });
    const routes = [{ CC: ["bound"] }, { CC: ["other"] }, { CC: ["bound"] }, {}];
    const common = { "ce-time": new Date(0), zero: -0, nested: [5n] };
    const sends = routes.map((headers) =>
      publisher.send({ routingKey: "unbound", payload: 1, id: "same", headers: { ...common, ...headers } }),
    );
    expect(await codes(sends)).toEqual([undefined, "UNROUTABLE", undefined, "UNROUTABLE"]);
  });
});

it("bad input is refused by name, reaches no socket, and disturbs no other publish", async () => {
  const bus = newBus();
  const { publisher, sent } = await wiretap(bus, {
    maxMessageBytes: 1000,
    publisher: { routingKeys: ["Sold", ""] },
  });
  const loop = {};
  loop.self = loop;
  const badOptions = [
    ["routing key", { routingKey: undefined }],
    ["routing key", { routingKey: "" }],
    ["routing key", { routingKey: "é".repeat(128) }],
    ["routing key", { routingKey: "\udc00" }],
    ["routingKeys", { routingKey: "Bought" }],
    ["id", { id: "" }],
    ["id", { id: 7 }],
    ["subject", { subject: "a\nb" }],
    ["correlationId", { correlationId: null }],
    ["contentType", { contentType: "x".repeat(256) }],
    ["priority", { priority: 256 }],
    ["priority", { priority: 1.5 }],
    ["ttlMs", { ttlMs: -1 }],
    ["ttlMs", { ttlMs: 2 ** 50 }],
    ["ttlMs", { ttlMs: "5" }],
    ["signal", { signal: new AbortController() }],
    ["extension's name", { extensions: { Tenant: "eu" } }],
    ["extension's name", { extensions: { data: "x" } }],
    ['extension "n"', { extensions: { n: 2 ** 31 } }],
    ['"ce-o"', { extensions: { o: {} } }],
    ["headers", { headers: "a=b" }],
    ["headers", { headers: new Map([["a", 1]]) }],
    ["A name in headers", { headers: { ["n".repeat(256)]: 1 } }],
    ["header's name", { headers: { [`ce-${"n".repeat(250)}`]: 1 } }],
    ...[Number.NaN, 2n ** 64n, "\ud800", () => {}, Symbol("s"), new Date("x"), new URL("a:b"), new Set(), loop].map(
      (value) => ['headers["odd"]', { headers: { odd: value } }],
    ),
    ['"CC"', { headers: { CC: "one" } }],
    ['"BCC"', { headers: { BCC: [1] } }],
    ['"ce-time"', { headers: { "ce-time": "yesterday" } }],
    ['"ce-source"', { headers: { "ce-source": "" } }],
  ];
  const badPayloads = [
    ...[undefined, 1n, loop, () => {}, new Map([[1, 2]]), Promise.resolve(1), new ArrayBuffer(1)].map((payload) => ({
      payload,
    })),
    { payload: { toJSON: () => JSON.parse("{") } },
    { payload: {}, contentType: "text/plain" },
    { payload: "\ud800", contentType: "text/plain" },
    { payload: "ü", contentType: "text/plain; charset=latin1" },
  ];
  const cases = [
    ...badOptions.map((each) => ["INVALID_OPTION", ...each]),
    ...badPayloads.map((message) => ["INVALID_PAYLOAD", 'payload of "Sold"', message]),
    ["TOO_LARGE", "maxMessageBytes", { payload: "x".repeat(999) }],
    ["TOO_LARGE", "headers", { headers: { big: "x".repeat(70_000) } }],
    ["TOO_LARGE", "headers", { subject: "x".repeat(70_000) }],
  ];

  const outcomes = cases.map(([, , message], n) =>
    Promise.all([
      failureOf(publisher.send({ routingKey: "Sold", payload: -1, ...message })),
      publisher.publish("Sold", n),
    ]),
  );
  for (const [n, [error]] of (await Promise.all(outcomes)).entries()) {
    const [code, named] = cases[n];
    expect(error, `case ${n}`).toBeInstanceOf(HoplineError);
    expect([error.code, error.retryable, error.message]).toEqual([code, false, expect.stringContaining(named)]);
  }
  expect(await failureOf(publisher.send("Sold"))).toMatchObject({ code: "INVALID_OPTION" });
  expect(bodies(await sent())).toEqual(upTo(cases.length));
  expect(bus.logs).toEqual([]);
});
