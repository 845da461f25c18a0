import { serviceRequestExchangeName, serviceResponseExchangeName } from "../../../spec/index.js";
import type { QueueInfo } from "../../broker/management-types.js";
import { publisherKey } from "../../protocol.js";
import { expectEqual, expectFields, field, Mismatch } from "../../runner/failures.js";
import { isBuiltIn } from "../../runner/lane.js";
import type { PublishOptions, Service } from "../../runner/service.js";
import type { Stage } from "../../runner/stage.js";
import type { Route } from "../../runner/witness.js";
import { consumer, events, KEY, publisher, REQUEST_KEY, requester, responder, responseConsumer } from "../cast.js";
import { expectSameLines } from "../declarations.js";
import { ANY_ID, EPHEMERAL_EXPIRY_MS, FIVE_DAYS_MS } from "../implied.js";
import type { Scenario } from "../scenario.js";

const PATTERNS = ["Order.#", "#.Paid", "Order.#.Paid", "*.*", "a+b.(c)"];
const KEYS = [
  "Order",
  "Order.",
  "Order.Paid",
  "Order.EU.Card.Paid",
  "Order..Paid",
  "Orders",
  "Paid",
  "order.Paid",
  "a+b.(c)",
  "aab.c",
];

async function expectQueueArguments(stage: Stage, queue: string, expiresMs: number): Promise<void> {
  const expected = { "x-expires": expiresMs, "x-queue-type": "quorum", "x-single-active-consumer": true };
  expectEqual(`the arguments of ${queue}`, expected, (await stage.management.queue(queue))?.arguments);
}

/** Starts so many replicas of a service with an ephemeral consumer, and gives the queues that the vhost then has. */
async function ephemeralQueues(stage: Stage, replicas: number): Promise<{ template: string; queues: QueueInfo[] }> {
  const intents = [consumer(KEY, { ephemeral: true })];
  const { queue: template } = await stage.start("wallboard", intents);
  for (let more = replicas - 1; more > 0; more--) await stage.start("wallboard", intents, await stage.spawn());
  return { template, queues: await stage.management.queues() };
}

export const routingScenarios: Scenario[] = [
  {
    name: "topic edge cases",
    requirement: "3.10",
    async run(stage) {
      const archive = await stage.start(
        "archive",
        PATTERNS.map((pattern, index) => consumer(pattern, { queueSuffix: String(index) })),
      );
      // The broker is the judge: the runner binds the same patterns, and expects what its own queues get.
      const taps = await Promise.all(PATTERNS.map((pattern) => stage.witness.tap(events(pattern))));
      for (const key of KEYS) await stage.witness.send(events(key), stage.mark({ key }));
      const end = stage.mark();
      for (const tap of taps) await stage.witness.send({ exchange: "", key: tap.queue }, end);
      for (const tap of taps) await stage.seen(tap, end);

      const line = (payload: unknown, index: number): string => `"${field(payload, "key")}" for "${PATTERNS[index]}"`;
      const routed = taps.flatMap(({ messages }, index) =>
        messages.filter(({ exchange }) => exchange !== "").map(({ payload }) => line(payload, index)),
      );
      await stage.delivered(archive, (messages) => {
        const handled = messages.map(({ payload, deliveryInfo }) =>
          line(payload, Number(deliveryInfo.destination.at(-1))),
        );
        expectSameLines("the keys that reached a handler", routed, handled);
      });
    },
  },
  {
    name: "durable declarations",
    requirement: "3.13",
    async run(stage) {
      const services = [
        await stage.start("tracking", [consumer()]),
        await stage.start("pricing", [responder()]),
        await stage.start("counter", [responseConsumer("pricing")]),
      ];
      for (const { queue } of services) await stage.check(() => expectQueueArguments(stage, queue, FIVE_DAYS_MS));
      for (const exchange of await stage.management.exchanges()) {
        if (isBuiltIn(exchange.name)) continue;
        await stage.check(() => expectFields(exchange.name, { internal: false, arguments: {} }, exchange));
      }
    },
  },
  {
    name: "ephemeral declarations",
    requirement: "3.14",
    async run(stage) {
      const { template, queues } = await ephemeralQueues(stage, 2);
      const prefix = template.replace(ANY_ID, "");
      const names = queues.map(({ name }) => name);
      if (names.filter((name) => name.startsWith(prefix) && name !== prefix).length !== 2) {
        stage.note(new Mismatch("the ephemeral queues of two replicas", `two, each named ${template}`, names));
      }
      const expected = { "x-queue-type": "quorum", "x-expires": EPHEMERAL_EXPIRY_MS };
      for (const queue of queues) {
        await stage.check(() => expectFields("the arguments of an ephemeral queue", expected, queue.arguments));
      }
    },
  },
  {
    name: "exact arguments of an ephemeral queue",
    requirement: "3.19",
    async run(stage) {
      const { template, queues } = await ephemeralQueues(stage, 1);
      await expectQueueArguments(stage, queues[0]?.name ?? template, EPHEMERAL_EXPIRY_MS);
    },
  },
  {
    name: "service header",
    requirement: "3.15",
    async run(stage) {
      const pricing = await stage.start("pricing", [
        responder(),
        { pattern: "service-response", direction: "publish" },
      ]);
      const counter = await stage.start("counter", [requester("pricing"), responseConsumer("pricing"), publisher]);
      const exchange = serviceResponseExchangeName(pricing.name);
      await stage.check(async () => {
        const bindings = (await stage.management.bindings()).filter(({ source }) => source === exchange);
        expectEqual(
          `the arguments of the bindings to ${exchange}`,
          [{ service: counter.name }],
          bindings.map((one) => one.arguments),
        );
      });

      const expectHeaders = (kind: string, route: Route, sender: Service, options: PublishOptions): Promise<boolean> =>
        stage.check(async () => {
          const [tap, payload] = [await stage.witness.tap(route), stage.mark()];
          await sender.publish(route.key, payload, options);
          const expected = { service: counter.name, "cloudEvents:source": sender.name };
          expectFields(`the headers of ${kind}`, expected, (await stage.seen(tap, payload)).headers);
        });
      const key = REQUEST_KEY;
      await expectHeaders("an event", events(), counter, { via: publisherKey(publisher) });
      await expectHeaders("a request", { exchange: serviceRequestExchangeName(pricing.name), key }, counter, {});
      await expectHeaders("a response", { exchange, key }, pricing, { headers: { _tckTargetService: counter.name } });

      const response = stage.mark();
      await stage.witness.send({ exchange, key, headers: { service: counter.name } }, response);
      await stage.handled(counter, response);
    },
  },
  {
    name: "CC route",
    requirement: "3.16",
    async run(stage) {
      const queue = stage.name("labels");
      const depot = await stage.start("depot", [
        { pattern: "queue-publish", direction: "publish", destinationQueue: queue },
      ]);
      const tap = await stage.witness.tap({ exchange: "", key: queue });
      const payload = stage.mark();
      await depot.publish("Label.Print", payload);
      const { exchange, routingKey, headers } = await stage.seen(tap, payload, `messages in ${queue}`);
      const expected = { exchange: "", routingKey: "Label.Print", CC: [queue] };
      expectEqual("the route of the message", expected, { exchange, routingKey, CC: headers.CC });
    },
  },
];
