import { type Connection, PermanentError } from "hopline";
import { describe } from "vitest";
import { type Bus, latch, ownBus, unique } from "../../../test/bus.js";
import { eager, listenTo, testsOnBus } from "../../../test/loop.js";
import { read } from "../../../test/manual.js";

const it = testsOnBus();
const kinds = ["configure", "write", "read"] as const;
type Grant = { kind: (typeof kinds)[number]; name: string };

const sections = read("docs/permissions.md")
  .split(/^## .*$/m)
  .slice(1, 3);
const modes = sections.map((text, index) => ({
  declare: index === 0,
  example: [...text.matchAll(/^ {2}'(.*)'/gm)].map(([, pattern]) => pattern),
  rows: new Map(
    [...text.matchAll(/^\| (?!The service)(.*)\|$/gm)].map(([, line]) => {
      const [title, ...cells] = line.split("|");
      const grantsOf = (kind, at) => [...cells[at].matchAll(/`(.+?)`/g)].map(([, name]): Grant => ({ kind, name }));
      return [title.trim(), kinds.flatMap(grantsOf)];
    }),
  ),
}));

/** `service` has only the permissions under test, and `peer` has all. `name` is that of the service and its stream. */
type Cast = { service: Connection; peer: Connection; name: string; done: () => void };
/** Registers both, and tells the queue in question and what to do once they have started. */
type Use = (cast: Cast) => { queue?: string; act(): Promise<unknown> };

const consumesStream =
  (options = {}): Use =>
  ({ service, peer, name, done }) => {
    const publisher = peer.addCustomStreamPublisher(name);
    return {
      queue: service.addCustomStreamConsumer(name, "Key", done, options).queue,
      act: () => publisher.publish("Key", 1),
    };
  };
const publishesToStream =
  (delayMs = 0): Use =>
  ({ service, peer, name, done }) => {
    const publisher = service.addCustomStreamPublisher(name);
    peer.addCustomStreamConsumer(name, "Key", done, { queue: { type: "classic" } });
    return { act: () => publisher.send({ routingKey: "Key", payload: 1, delayMs }) };
  };
const publishesToQueue =
  (delayMs = 0): Use =>
  ({ service, peer, name, done }) => {
    const publisher = service.addQueuePublisher(name);
    peer.addQueueConsumer(name, "Key", done, { queue: { type: "classic" } });
    return { queue: name, act: () => publisher.send({ routingKey: "Key", payload: 1, delayMs }) };
  };
const consumesQueue =
  (failure?: Error, options = {}): Use =>
  ({ service, peer, name, done }) => {
    const publisher = peer.addQueuePublisher(name);
    const handler = (_, { attempt }) => (failure && attempt === 1 ? Promise.reject(failure) : done());
    const queue = { type: "classic" } as const;
    service
      .addQueueConsumer(name, "Key", handler, { queue, retry: { delaysMs: [100] }, ...options })
      .on("parked", done);
    return { queue: name, act: () => publisher.publish("Key", 1) };
  };

const classic = { queue: { type: "classic" } } as const;
const uses: Record<string, [Use, besides?: string]> = {
  "Publishes to a stream": [publishesToStream()],
  "Consumes a stream": [consumesStream(classic)],
  "Consumes a stream ephemerally": [consumesStream({ ephemeral: true, queue: { type: "classic", expiresMs: 60_000 } })],
  "Publishes to a queue": [publishesToQueue()],
  "Consumes a queue": [consumesQueue()],
  "Sends requests": [
    ({ service, peer, done }) => {
      const publisher = service.addServiceRequestPublisher(peer.serviceName);
      peer.addServiceRequestConsumer("Key", () => 2, classic);
      return { act: () => publisher.request("Key", 1).then(done) };
    },
  ],
  "Handles requests": [
    ({ service, peer, name, done }) => {
      const publisher = peer.addServiceRequestPublisher(name);
      peer.addServiceResponseConsumer(name, "Key", done, classic);
      const act = () => publisher.request("Key", 1).then(() => publisher.publish("Key", 1));
      return { queue: service.addServiceRequestConsumer("Key", () => 2, classic).queue, act };
    },
  ],
  "Consumes responses": [
    ({ service, peer, name, done }) => ({
      queue: service.addServiceResponseConsumer(peer.serviceName, "Key", done, classic).queue,
      act: () => peer.publishServiceResponse(name, "Key", 2),
    }),
  ],
  "Also retries": [consumesQueue(new Error("once")), "Consumes a queue"],
  "Also parks": [consumesQueue(new PermanentError("always")), "Consumes a queue"],
  "Also has a `deadLetterExchange`": [
    ({ done, ...cast }) => {
      cast.peer.addCustomStreamConsumer(cast.name, "#", done, classic);
      const deadLetterExchange = `${cast.name}.topic.exchange`;
      return consumesQueue(new PermanentError("always"), { deadLetterExchange })({ ...cast, done: () => {} });
    },
    "Consumes a queue",
  ],
  "Also has `partitions`": [consumesStream({ orderBy: () => 1, partitions: 1 }), "Consumes a stream"],
  "Also delays events": [publishesToStream(100), "Publishes to a stream"],
  "Also delays queue messages": [publishesToQueue(100), "Publishes to a queue"],
};

async function newUser(bus: Bus, finished, url = bus.url) {
  const user = unique("user");
  await bus.vhost.management.putUser(user, "secret");
  finished(() => bus.vhost.management.deleteUser(user));
  return { user, url: url.replace(/\/\/.*@/, `//${user}:secret@`) };
}

function permissionsOf(grants: Grant[], names: Record<string, string>) {
  const patternOf = (name: string) => name.replace(/<.+>/, (placeholder) => names[placeholder]).replaceAll(".", "\\.");
  const alternatives = (kind) => grants.filter((grant) => grant.kind === kind).map(({ name }) => patternOf(name));
  const expand = (kind) => `^(${alternatives(kind).join("|").replaceAll("*", ".+") || "nothing"})$`;
  return Object.fromEntries(kinds.map((kind) => [kind, expand(kind)]));
}

describe.for(modes)("the permissions that the manual gives for declare: $declare", ({ declare, rows, example }) => {
  it("have a row for each use", ({ expect }) => {
    expect([...rows.keys()]).toEqual(Object.keys(uses));
  });

  it.concurrent.for([...rows])(
    "are enough, and all needed: %s",
    async ([title, own], { bus, expect, onTestFinished }) => {
      const { user, url } = await newUser(bus, onTestFinished);
      const [use, besides] = uses[title];

      async function outcomeWith(grants: Grant[]) {
        const name = unique("service");
        const outcome = latch<string>();
        const report = (message) => /ACCESS_REFUSED/.test(message) && outcome.open("denied");
        const logger = { debug: report, info: report, warn: report, error: report };
        const cast = (options) => ({
          name,
          service: bus.service(name, options),
          peer: bus.service(`${name}-peer`),
          done: () => outcome.open("works"),
        });
        const { service, peer, done } = cast({ url, declare, logger });
        const { queue, act } = use({ service, peer, name, done });
        const responder = title === "Handles requests" ? name : peer.serviceName;
        const names = {
          "<stream>": `${name}.topic.exchange`,
          "<that exchange>": `${name}.topic.exchange`,
          "<requests>": `${responder}.direct.exchange.request`,
          "<responses>": `${responder}.headers.exchange.response`,
          "<queue>": queue,
          // The star stands for one character or more.
          "<parts>": `${queue}.par*`,
          "<delay>": "hopline.delay.*",
        };
        await bus.vhost.management.putPermissions(
          user,
          permissionsOf([...grants, ...(rows.get(besides) ?? [])], names),
        );
        if (!declare) {
          const operator = cast({});
          use(operator);
          await operator.service.declare();
          if (title === "Also delays queue messages") await operator.peer.declare();
        }
        await peer.start();
        service
          .start()
          .then(act)
          .catch(({ message }) => outcome.open(/ACCESS_REFUSED/.test(message) ? "denied" : message));
        const result = await outcome.opened;
        await Promise.all([service, peer].map((each) => each.close({ timeoutMs: 0 })));
        return result;
      }

      expect(await outcomeWith(own)).toBe("works");
      for (const grant of own) {
        expect(await outcomeWith(own.filter((other) => other !== grant)), JSON.stringify(grant)).toBe("denied");
      }
    },
  );

  it("let the example publish, consume, retry, park and reconnect", async ({ expect, onTestFinished }) => {
    const bus = await ownBus(onTestFinished);
    const proxy = await bus.proxy();
    async function urlWith(patterns: string[]) {
      const { user, url } = await newUser(bus, onTestFinished, proxy.url);
      await bus.vhost.management.putPermissions(
        user,
        Object.fromEntries(kinds.map((kind, at) => [kind, patterns[at]])),
      );
      return url;
    }
    function billing(options) {
      const service = bus.service("billing", { ...eager, retry: { delaysMs: [100] }, ...options });
      service.addEventConsumer("Order.Created", () => Promise.reject(new Error("no stock")));
      return { service, publisher: service.addEventPublisher(), heard: listenTo(service) };
    }
    if (!declare) await billing({ url: await urlWith(modes[0].example) }).service.declare();

    const { service, publisher, heard } = billing({ url: await urlWith(example), declare });
    await service.start();
    proxy.cut();
    await expect.poll(() => heard.attached).toHaveLength(2);
    await publisher.publish("Order.Created", 17);
    await expect.poll(() => heard.parked[0]).toMatchObject({ payload: 17, attempts: 2 });
    expect(bus.logs.join()).not.toContain("ACCESS_REFUSED");
  });
});
