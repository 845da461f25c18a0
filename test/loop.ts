import type { Connection, ConnectionEvents, ConnectionOptions, ConsumerOptions, EventHandler } from "hopline";
import type { FaultProxy } from "hopline/tck";
import { test } from "vitest";
import { type Bus, sharedBus, unique } from "./bus.js";

/** An `it` whose tests can ask for a `bus` on the file's vhost, and for a `proxy` in front of it. */
export function testsOnBus() {
  const busFor = sharedBus();
  return test.extend<{ bus: Bus; proxy: FaultProxy }>({
    bus: ({ onTestFinished }, use) => use(busFor(onTestFinished)),
    proxy: async ({ bus }, use) => use(await bus.proxy()),
  });
}

/** Options under which a test does not wait long for the next attempt. */
export const eager = { reconnect: { initialMs: 10, maxMs: 100 } };

/** Longer than any test, so that whatever waits for it shows as a hang. */
export const never = 600_000;

export const range = (length: number) => Array.from({ length }, (_, index) => index);

export function outage(proxy: FaultProxy) {
  proxy.refuse();
  proxy.cut();
}

/** Collects what a connection tells its listeners, by the event's name. */
export function listenTo(connection: Connection) {
  const names =
    "connected disconnected reconnecting blocked unblocked stalled unstalled failed attached detached attachFailed retried parked";
  const heard = {} as { [Name in keyof ConnectionEvents]: ConnectionEvents[Name][] };
  for (const name of names.split(" ") as (keyof ConnectionEvents)[]) {
    heard[name] = [];
    connection.on(name, (event) => heard[name].push(event as never));
  }
  return heard;
}

/** How many messages are ready in a queue, and how many consumers it has. */
export async function countsOf(bus: Bus, queue: string) {
  const channel = await bus.raw();
  const { messageCount, consumerCount } = await channel.checkQueue(queue);
  return { messages: messageCount, consumers: consumerCount };
}

/** Consumer options for a queue that `Bus.drain` can read: the broker refuses that with a single active consumer. */
export const drainable = { queue: { singleActiveConsumer: false } };

export const payloadOf = ({ content }: { content: Buffer }) => JSON.parse(String(content));

type LoopOptions = Partial<ConnectionOptions> & { handler?: EventHandler<unknown>; consumer?: ConsumerOptions };

/** A service, not yet started, that handles all that it publishes to a stream of its own. */
export function loop(bus: Bus, { handler, consumer: consumerOptions, ...options }: LoopOptions = {}) {
  const name = options.serviceName ?? unique("loop");
  const service = bus.service(name, { ...eager, ...options });
  const received: unknown[] = [];
  const publisher = service.addCustomStreamPublisher(name);
  const receive: EventHandler<unknown> = (event, context) => {
    received.push(event.payload);
    return handler?.(event, context);
  };
  const consumer = service.addCustomStreamConsumer(name, "#", receive, consumerOptions);
  const exchange = `${name}.topic.exchange`;
  return { name, service, publisher, consumer, received, exchange, queue: consumer.queue, heard: listenTo(service) };
}
