import fc from "fast-check";
import { brokerFromEnv, createVhost, type Vhost } from "hopline/tck";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { failureOf, unique } from "../../../../test/bus.js";
import { isFrom } from "../../../../test/version.js";
import { directReplyQueue } from "../../driver.js";
import { connect, type Line, textOf } from "./client.js";

let vhost: Vhost;
let urls: string[];
beforeAll(async () => {
  vhost = await createVhost(brokerFromEnv());
  urls = [vhost.amqpUrl, `memory://differential${new URL(vhost.amqpUrl).pathname}`];
});
afterAll(() => vhost?.remove());

const quorum = { "x-queue-type": "quorum" };
const declaring = (given: object) => (line: Line, name: string) => line.queue(name, given);
const redeclaring = (first: object, second: object) => (line: Line, name: string) =>
  line.queue(name, first).then(() => line.queue(name, second));

const mistakes: Record<string, (line: Line, name: string) => Promise<unknown>> = {
  "another value": redeclaring({ "x-expires": 100_000 }, { "x-expires": 200_000 }),
  "an added number": redeclaring({}, { "x-max-length": 1000 }),
  "another delivery limit": redeclaring({ ...quorum, "x-delivery-limit": 3 }, { ...quorum, "x-delivery-limit": 4 }),
  "an added flag": redeclaring({}, { "x-single-active-consumer": true }),
  "a missing argument": redeclaring({ "x-expires": 432_000_000 }, {}),
  "another queue type": redeclaring({ "x-queue-type": "classic" }, quorum),
  "several differences": redeclaring({}, { ...quorum, "x-single-active-consumer": true, "x-expires": 9 }),
  "a conflict under a long name": (line, name) => redeclaring({}, quorum)(line, name.padEnd(200, "n")),
  "another exchange type": (line, name) => line.exchange(name, "topic").then(() => line.exchange(name, "direct")),
  "an added alternate exchange": (line, name) =>
    line.exchange(name, "topic").then(() => line.exchange(name, "topic", { "alternate-exchange": "a" })),
  "an exclusive queue as a shared one": (line, name) => line.queue(name, {}, true).then(() => line.queue(name)),
  "an exclusive quorum queue": (line, name) => line.queue(name, quorum, true),
  "an expiry of 0": declaring({ "x-expires": 0 }),
  "a negative TTL": declaring({ "x-message-ttl": -1 }),
  "text for a number": declaring({ "x-max-length": "5" }),
  "too many priorities": declaring({ "x-max-priority": 256 }),
  "an unknown overflow": declaring({ "x-overflow": "drop" }),
  "an unknown queue type": declaring({ "x-queue-type": "quorom" }),
  "a dead-letter key without an exchange": declaring({ "x-dead-letter-routing-key": "a" }),
  "priorities on a quorum queue": declaring({ ...quorum, "x-max-priority": 5 }),
  "a delivery limit on a classic queue": declaring({ "x-delivery-limit": 5 }),
  "a dead-letter strategy on a classic queue": declaring({ "x-dead-letter-strategy": "at-least-once" }),
  "a reserved queue name": (line) => line.queue("amq.mine"),
  "a reserved exchange name": (line) => line.exchange("amq.mine", "topic"),
  "an unknown exchange type": (line, name) => line.exchange(name, "x-delayed-message"),
  "a binding to the default exchange": (line, name) => line.queue(name).then(() => line.bind("", name)),
  "a binding to a missing exchange": (line, name) => line.queue(name).then(() => line.bind(name, name)),
  "a binding of a missing queue": (line, name) => line.bind("amq.topic", name),
  "an unknown x-match": (line, name) =>
    line.queue(name).then(() => line.bind("amq.match", name, "", { "x-match": "a" })),
  "consuming a missing queue": (line, name) => line.consume(name, 1),
  "reading a missing queue": (line, name) => line.drain(name),
  "publishing to a missing exchange": (line, name) => line.publish(name, "", ""),
  "an expiration that is no number": (line) => line.publish("", "", "", { expiration: "soon" }),
  "a CC that is no list": (line) => line.publish("", "", "", { headers: { CC: "a" } }),
  "a direct reply that nobody awaits": (line) => line.publish("", "", "", { replyTo: directReplyQueue }),
  "acknowledging direct replies": (line) => line.consume(directReplyQueue, 1),
  "an unknown delivery tag": async (line) => {
    line.channel.ack(7, false);
    throw await line.lost;
  },
};

describe("the in-process broker, beside RabbitMQ", () => {
  it.concurrent.for(Object.keys(mistakes))("refuses %s", async (mistake, { expect, onTestFinished }) => {
    const name = unique("name");
    const [real, memory] = await Promise.all(
      urls.map(async (url) => {
        const line = await (await connect(url, onTestFinished)).open();
        const { message, scope, replyCode } = await failureOf(mistakes[mistake](line, name));
        expect((await line.lost).message).toBe(message);
        return { message, scope, replyCode };
      }),
    );
    const overUnknownType = {
      message: "COMMAND_INVALID - unknown exchange type 'x-delayed-message'",
      scope: "connection",
    };
    // RabbitMQ 3.10 closes the whole connection there.
    expect(real).toEqual(mistake === "an unknown exchange type" && !isFrom("3.13") ? overUnknownType : memory);
  });

  const words = (...choices: string[]) =>
    fc.array(fc.constantFrom(...choices), { maxLength: 3 }).map((each) => each.join("."));
  const key = words("a", "b", "");
  const table = fc.dictionary(fc.constantFrom("h", "i", "x-j"), fc.constantFrom(1, "1", true, null), {
    noNullPrototype: true,
  });
  const match = fc.constantFrom(undefined, "all", "any", "all-with-x", "any-with-x");
  const exchange = fc.nat(3);
  const rare = <T>(value: fc.Arbitrary<T>) => fc.option(value, { nil: undefined, freq: 2 });
  const system = fc.record({
    exchanges: fc.array(
      fc.record({
        type: fc.constantFrom("topic", "headers", "direct", "topic", "headers", "fanout"),
        // One more than there are, so that it may be missing.
        alternate: rare(fc.nat(4)),
      }),
      { minLength: 4, maxLength: 4 },
    ),
    // A destination below 4 is an exchange, and the others are queues.
    bindings: fc.array(fc.record({ exchange, to: fc.nat(8), key: words("a", "b", "", "*", "#"), table, match }), {
      minLength: 6,
      maxLength: 14,
    }),
    messages: fc.array(
      fc.record({ exchange, key, table, CC: rare(fc.array(key, { maxLength: 2 })), BCC: rare(fc.tuple(key)) }),
      {
        minLength: 40,
        maxLength: 40,
      },
    ),
  });

  it("routes as RabbitMQ does, through any exchanges and bindings", async () => {
    const clients = await Promise.all(urls.map((url) => connect(url)));
    const seen = { confirmed: 0, returned: 0, refused: 0 };
    const property = fc.asyncProperty(system, async ({ exchanges, bindings, messages }) => {
      const stem = unique("routing");
      const queues = [4, 5, 6, 7, 8].map((index) => stem + index);
      const run = async (line: Line) => {
        for (const [index, { type, alternate }] of exchanges.entries()) {
          await line.exchange(
            stem + index,
            type,
            alternate === undefined ? {} : { "alternate-exchange": stem + alternate },
          );
        }
        for (const queue of queues) await line.queue(queue, {}, true);
        for (const { exchange, to, key, table, match } of bindings) {
          const given = match ? { ...table, "x-match": match } : table;
          await line.bind(stem + exchange, stem + to, key, given, to < 4 ? "exchange" : "queue");
        }
        const confirmations = await Promise.all(
          messages.map(({ exchange, key, table, CC, BCC }, index) =>
            line.publish(stem + exchange, key, `${index}`, {
              headers: { ...table, ...(CC && { CC }), ...(BCC && { BCC }) },
            }),
          ),
        );
        const contents: string[][] = [];
        for (const queue of queues) contents.push((await line.drain(queue)).map(textOf));
        await line.channel.close();
        return { confirmations, contents };
      };
      const [real, memory] = await Promise.all(clients.map(async ({ open }) => run(await open())));
      expect(memory).toEqual(real);
      for (const confirmation of real.confirmations) seen[confirmation]++;
    });
    await fc.assert(property, { seed: 5, numRuns: 20, endOnFailure: true });
    expect(Math.min(seen.confirmed, seen.returned)).toBeGreaterThan(100);
  });
});
