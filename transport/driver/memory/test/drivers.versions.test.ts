import { brokerFromEnv, createVhost, type Vhost } from "hopline/tck";
import { afterAll, beforeAll, describe, it } from "vitest";
import { failureOf, unique } from "../../../../test/bus.js";
import { isFrom } from "../../../../test/version.js";
import { type Delivery, directReplyQueue } from "../../driver.js";
import { connect, textOf } from "./client.js";

let vhost: Vhost;
beforeAll(async () => {
  vhost = await createVhost(brokerFromEnv());
});
afterAll(() => vhost?.remove());

const texts = (deliveries: Delivery[]) => deliveries.map(textOf);
const deadLettersTo = (queue: string) => ({ "x-dead-letter-exchange": "", "x-dead-letter-routing-key": queue });

describe.concurrent.each(["RabbitMQ", "memory"])("a broker: %s", (driver) => {
  /** The in-process broker behaves as RabbitMQ 4.3. */
  const since = (release: string) => driver === "memory" || isFrom(release);

  async function setUp({ onTestFinished }) {
    const dial = () => connect(driver === "memory" ? "memory://drivers" : vhost.amqpUrl, onTestFinished);
    const { open } = await dial();
    return { dial, open, line: await open(), q: unique("q"), other: unique("other") };
  }

  it("carries properties and header values, removes BCC, and shares nothing between copies", async (test) => {
    const { line, q, other } = await setUp(test);
    await line.queue(q);
    await line.queue(other);
    const stamp = { "!": "timestamp", value: 5 };
    const kept = { text: "å", n: -3, f: 0.5, no: null, bytes: Buffer.of(255), list: [1, { a: true }], stamp, CC: [q] };
    const properties = { contentType: "a/b", deliveryMode: 2, priority: 3, correlationId: "c", timestamp: 7 };
    const headers = { ...kept, big: 5n, gone: undefined, table: { "!": "table", value: { a: 1 } }, BCC: [other, q] };
    test.expect(await line.publish("", "Key", "body", { ...properties, headers })).toBe("confirmed");

    const [first, ...more] = await line.drain(q);
    test.expect(more).toEqual([]);
    first.body.fill(0);
    first.properties.headers.list.length = 0;
    const [second] = await line.drain(other);
    test.expect(second).toMatchObject({ exchange: "", routingKey: "Key", redelivered: false, tag: 2 });
    test.expect(textOf(second)).toBe("body");
    test.expect(second.properties).toMatchObject(properties);
    test.expect(second.properties.headers).toEqual({ ...kept, big: 5, table: { a: 1 } });
  });

  it("sends nothing whose headers overfill a frame", async (test) => {
    const { line, q } = await setUp(test);
    await line.queue(q);
    const error = await failureOf(line.publish("", q, "", { headers: { a: "a".repeat(140_000) } }));
    test.expect(error.code).toBe("TOO_LARGE");
    test.expect(await line.ready(q)).toBe(0);
  });

  describe.each(["classic", "quorum"])("with a %s queue", (type) => {
    const typed = (given = {}) => ({ "x-queue-type": type, ...given });

    it("delivers up to the prefetch, and takes back in order what was not acknowledged", async (test) => {
      const { line, open, q } = await setUp(test);
      await line.queue(q, typed());
      await line.fill(q, ..."abcdefg");
      const first = await open();
      const got = await first.consume(q, 3);
      await test.expect.poll(() => texts(got)).toEqual([..."abc"]);
      test.expect(await line.ready(q)).toBe(4);
      first.channel.ack(2, true);
      await test.expect.poll(() => texts(got)).toEqual([..."abcde"]);
      await first.channel.cancel();
      first.channel.ack(4, false);
      await first.channel.close();
      await test.expect.poll(() => line.ready(q)).toBe(4);

      const again = await line.consume(q, 10);
      const count = type === "quorum" ? 1 : undefined;
      await test.expect
        .poll(() => again.map((each) => [textOf(each), each.redelivered, each.properties.headers["x-delivery-count"]]))
        .toEqual([
          ["c", true, count],
          ["e", true, count],
          ["f", false, undefined],
          ["g", false, undefined],
        ]);
    });

    it("shares messages between consumers in turn", async (test) => {
      const { line, open, q } = await setUp(test);
      await line.queue(q, typed());
      const both = [await (await open()).consume(q, 5), await (await open()).consume(q, 5)];
      await line.fill(q, ..."abcd");
      await test.expect.poll(() => both.map((got) => texts(got).join("")).sort()).toEqual(["ac", "bd"]);
    });

    it("serves a single active consumer, and the next when its socket dies", async (test) => {
      const { line, dial, q } = await setUp(test);
      await line.queue(q, typed({ "x-single-active-consumer": true }));
      const doomed = await dial();
      const active = await (await doomed.open()).consume(q, 1);
      const standby = await line.consume(q, 5);
      await line.fill(q, "a", "b");
      await test.expect.poll(() => texts(active)).toEqual(["a"]);
      test.expect(await line.channel.inspect(q)).toEqual({ messages: 1, consumers: type === "quorum" ? 1 : 2 });
      doomed.socket.abort();
      await test.expect.poll(() => texts(standby)).toEqual(["a", "b"]);
      test.expect(doomed.losses).toMatchObject([{ scope: "connection" }]);
    });

    it("dead-letters what expires, with its history and without its TTL", async (test) => {
      const { line, q, other } = await setUp(test);
      await line.queue(other);
      await line.queue(q, typed({ "x-message-ttl": 60_000, ...deadLettersTo(other) }));
      const dead = await line.consume(other);
      await line.publish("", "Key", "a", { expiration: "20", headers: { CC: [q] } });
      await test.expect.poll(() => dead).toMatchObject([{ exchange: "", routingKey: other }]);
      const { headers, expiration } = dead[0].properties;
      const death = { count: 1, reason: "expired", queue: q, exchange: "", "routing-keys": ["Key", q] };
      test.expect(headers).toMatchObject({
        "x-death": [{ ...death, time: { "!": "timestamp" }, "original-expiration": "20" }],
        "x-first-death-exchange": "",
        "x-first-death-queue": q,
        "x-first-death-reason": "expired",
      });
      test.expect([expiration, headers.CC]).toEqual([undefined, since("3.13") ? [q] : undefined]);
    });

    it("expires a message only at the head", async (test) => {
      const { line, q, other } = await setUp(test);
      await line.queue(other);
      await line.queue(q, typed(deadLettersTo(other)));
      const dead = await line.consume(other);
      await line.publish("", q, "slow", { expiration: "200" });
      await line.publish("", q, "quick", { expiration: "1" });
      await test.expect.poll(() => texts(dead)).toEqual(["slow", "quick"]);
    });

    it.for([{ "x-max-length": 2 }, { "x-max-length-bytes": 500 }])("drops the oldest over %j", async (limit, test) => {
      // Long enough that it does not matter whether the broker counts the properties too, as RabbitMQ 4.3 does.
      const [a, b, c] = [..."abc"].map((character) => character.repeat(200));
      const { line, q, other } = await setUp(test);
      await line.queue(other);
      await line.queue(q, typed({ ...limit, ...deadLettersTo(other) }));
      const dead = await line.consume(other);
      test.expect(await line.fill(q, a, b, c)).toEqual(["confirmed", "confirmed", "confirmed"]);
      await test.expect.poll(() => texts(dead)).toEqual([a]);
      test.expect(dead[0].properties.headers["x-first-death-reason"]).toBe("maxlen");
      test.expect(texts(await line.drain(q))).toEqual([b, c]);
    });

    it("refuses messages once it is full, if it is told to", async (test) => {
      const { line, q } = await setUp(test);
      await line.queue(q, typed({ "x-max-length": 1, "x-overflow": "reject-publish" }));
      test.expect(await line.fill(q, "a")).toEqual(["confirmed"]);
      // A quorum queue takes a few too many.
      await test.expect.poll(() => line.fill(q, "b")).toEqual(["refused"]);
      test.expect(texts(await line.drain(q))[0]).toBe("a");
    });
  });

  it("deletes a queue that has had no consumer for its time, with its bindings", async (test) => {
    const { line, q } = await setUp(test);
    await line.queue(q, { "x-expires": 2000 });
    await line.bind("amq.direct", q, q);
    await line.consume(q);
    test.expect(await line.publish("amq.direct", q, "")).toBe("confirmed");
    await line.channel.cancel();
    await test.expect.poll(() => line.publish("amq.direct", q, ""), { interval: 250 }).toBe("returned");
  });

  it("dead-letters a message that has been taken back more often than the delivery limit", async (test) => {
    const { line, open, q, other } = await setUp(test);
    await line.queue(other);
    await line.queue(q, { "x-queue-type": "quorum", "x-delivery-limit": 1, ...deadLettersTo(other) });
    const dead = await line.consume(other);
    await line.fill(q, "a");
    for (const returns of [since("3.13") ? undefined : 0, 1]) {
      const reader = await open();
      await test.expect.poll(() => line.ready(q)).toBe(1);
      test.expect((await reader.take(q)).properties.headers["x-delivery-count"]).toBe(returns);
      await reader.channel.close();
    }
    await test.expect.poll(() => dead[0]?.properties.headers["x-first-death-reason"]).toBe("delivery_limit");
  });

  it("counts a requeue apart from a failure from RabbitMQ 4.3, and has a default limit from 4.0", async (test) => {
    const { line, open, q } = await setUp(test);
    await line.queue(q, { "x-queue-type": "quorum" });
    await line.fill(q, "a");
    const look = async (requeues: boolean) => {
      const reader = await open();
      await test.expect.poll(() => line.ready(q)).toBe(1);
      const { headers } = (await reader.take(q)).properties;
      if (requeues) reader.channel.requeueAll();
      await reader.channel.close();
      return [headers["x-acquired-count"], headers["x-delivery-count"]];
    };
    await look(true);
    await look(false);
    test.expect(await look(false)).toEqual(since("4.3") ? [2, 1] : [undefined, 2]);
    for (let counted = since("4.3") ? 2 : 3; counted <= 20; counted++) await look(false);
    await line.fill(q, "b");
    const got = await line.consume(q, 5);
    await test.expect.poll(() => texts(got)).toEqual(since("4.0") ? ["b"] : ["a", "b"]);
  });

  it("puts what comes back to a quorum queue behind what came back earlier", async (test) => {
    const { line, open, q } = await setUp(test);
    await line.queue(q, { "x-queue-type": "quorum" });
    await line.fill(q, ..."abc");
    const [first, second] = [await open(), await open()];
    await first.take(q);
    await second.take(q);
    for (const [index, { channel }] of [second, first].entries()) {
      await channel.close();
      await test.expect.poll(() => line.ready(q)).toBe(2 + index);
    }
    test.expect(texts(await line.drain(q))).toEqual([..."bac"]);
  });

  it("has 32 priorities on a quorum queue from RabbitMQ 4.3, two from 4.0, and none before", async (test) => {
    const { line, q } = await setUp(test);
    await line.queue(q, { "x-queue-type": "quorum" });
    for (const priority of [0, undefined, 31, 200]) await line.publish("", q, `${priority}`, { priority });
    const older = since("4.0") ? "31 200 0 undefined" : "0 undefined 31 200";
    test.expect(texts(await line.drain(q)).join(" ")).toBe(since("4.3") ? "31 200 undefined 0" : older);
  });

  it("refuses a topic binding with three # from RabbitMQ 4.3", async (test) => {
    const { line, q } = await setUp(test);
    await line.queue(q);
    await line.bind("amq.direct", q, "#.#.#");
    await line.bind("amq.topic", q, "a#.#.#");
    const outcome = await line.bind("amq.topic", q, "#.a.#.#").catch(({ message }) => message);
    const refusal = "PRECONDITION_FAILED - Topic binding key '#.a.#.#' uses 3 '#' wildcards, at most 2 are allowed";
    test.expect(outcome).toBe(since("4.3") ? refusal : undefined);
  });

  it("keeps a dead letter's keys, and does not let it go round", async (test) => {
    const { line, q, other } = await setUp(test);
    await line.exchange(q, "direct");
    await line.queue(q, { "x-message-ttl": 0, "x-dead-letter-exchange": q });
    await line.queue(other);
    await line.bind(q, q, q);
    await line.bind(q, other, "hidden");
    const dead = await line.consume(other);
    await line.publish("", q, "a", { headers: { BCC: ["hidden"] } });
    await test.expect.poll(() => dead).toMatchObject([{ exchange: q, routingKey: q }]);
    test.expect(dead[0].properties.headers["x-death"]).toMatchObject([{ count: 1, "routing-keys": [q] }]);
    test.expect([await line.ready(q), await line.ready(other), dead.length]).toEqual([0, 0, 1]);
  });

  it("dead-letters what reject-publish-dlx refuses", async (test) => {
    const { line, q, other } = await setUp(test);
    await line.queue(other);
    await line.queue(q, { "x-max-length": 1, "x-overflow": "reject-publish-dlx", ...deadLettersTo(other) });
    const dead = await line.consume(other);
    test.expect(await line.fill(q, "a", "b")).toEqual(["confirmed", "refused"]);
    await test.expect.poll(() => texts(dead)).toEqual(["b"]);
  });

  it("puts higher priorities first, up to the queue's maximum", async (test) => {
    const { line, q } = await setUp(test);
    await line.queue(q, { "x-max-priority": 5 });
    for (const priority of [undefined, 1, 5, 9, 0, 3]) await line.publish("", q, `${priority}`, { priority });
    test.expect(texts(await line.drain(q))).toEqual(["5", "9", "3", "1", "undefined", "0"]);
  });

  it("keeps an exclusive queue for its connection, and deletes it with that", async (test) => {
    const { line, dial, q } = await setUp(test);
    const owner = await dial();
    await (await owner.open()).queue(q, {}, true);
    test.expect(await line.fill(q, "a")).toEqual(["confirmed"]);
    test.expect(await failureOf(line.consume(q))).toMatchObject({ replyCode: 405 });
    await owner.connection.close();
    const visitor = await (await dial()).open();
    await test.expect.poll(() => visitor.fill(q, "a")).toEqual(["returned"]);
    test.expect(owner.losses).toEqual([]);
  });

  it("takes a direct reply to the channel that asked, and to no other", async (test) => {
    const { line, open, q } = await setUp(test);
    await line.queue(q);
    const [caller, bystander] = [await open(), await open()];
    const [replies, strays] = [await caller.consume(directReplyQueue), await bystander.consume(directReplyQueue)];
    await caller.publish("", q, "ping", { replyTo: directReplyQueue });
    const [{ properties }] = await line.drain(q);
    await line.publish("", properties.replyTo, "pong");
    await test.expect.poll(() => texts(replies)).toEqual(["pong"]);
    test.expect(strays).toEqual([]);
  });
});
