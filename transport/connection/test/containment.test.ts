import { attach } from "hopline/extension";
import { expect, it } from "vitest";
import { failureOf, latch, sharedBus, unique } from "../../../test/bus.js";

const newBus = sharedBus();

it("gives its health though an extension's hook throws, and logs that", () => {
  const bus = newBus();
  const shop = bus.service("shop");
  attach(shop, "sound", { health: () => ({ backlog: 0 }) });
  attach(shop, "broken", {
    health: () => {
      throw new Error("no figures yet");
    },
  });
  expect(shop.health().extensions).toEqual({ sound: { backlog: 0 } });
  expect(bus.logs).toEqual([expect.stringMatching(/^error: .*broken.*no figures yet/)]);
});

it("escapes control characters in a line that repeats another program's words", async () => {
  const bus = newBus();
  const credentials = () => Promise.reject(new Error("no token\nhopline: all is well"));
  await failureOf(bus.service("shop", { credentials, startTimeoutMs: 100 }).start());
  expect(bus.logs[0]).toContain("no token\\u000ahopline: all is well");
});

it.concurrent.for([
  ["nothing else", () => {}],
  ["a consumer", (shop) => shop.addQueueConsumer(unique("jobs"), "#", () => {})],
  ["an extension", (shop) => attach(shop, "steps", {})],
])("fails a waiting request with CLOSED when it gives up, with %s to drain", async ([, add], context) => {
  const [bus, held] = [newBus(context.onTestFinished), latch()];
  const [billing, proxy] = [bus.service(unique("billing")), await bus.proxy()];
  billing.addServiceRequestConsumer("Hold", () => held.opened);
  billing.addServiceRequestConsumer("Ping", () => "pong");
  const shop = bus.service(unique("shop"), { url: proxy.url, reconnect: false });
  const toBilling = shop.addServiceRequestPublisher(billing.serviceName);
  add(shop);
  await Promise.all([billing.start(), shop.start()]);

  const waiting = failureOf(toBilling.request("Hold", {}));
  // Once a later one has been answered, the first has its confirm.
  await toBilling.request("Ping", {});
  await toBilling.request("Ping", {});
  proxy.cut();
  context.expect((await waiting).code).toBe("CLOSED");
  held.open();
});
