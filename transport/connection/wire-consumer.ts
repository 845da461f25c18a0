import { Emitter } from "../base/emitter.js";
import { Attacher } from "../consume/attacher.js";
import { BacklogWatch } from "../consume/backlog-watch.js";
import { brokerCheck, handlerCheck } from "../consume/consumer-checks.js";
import { failoverCheck } from "../consume/failover-check.js";
import { HandlerRunner } from "../consume/handler-runner.js";
import { OverdueHandlers } from "../consume/overdue-handlers.js";
import { Processor } from "../consume/processor.js";
import { QueueConsumer } from "../consume/queue-consumer.js";
import { Reader } from "../consume/reader.js";
import type { Route } from "../consume/route.js";
import { RouteTable } from "../consume/route-table.js";
import { Settler } from "../consume/settle/settler.js";
import { BindingWatch } from "../link/binding-watch.js";
import { consumerCheck } from "../link/watchdog.js";
import { type Announce, type ConsumerEvents, consumerEventNames } from "../message/consumer-events.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { ConnectionEvents } from "./events.js";
import type { Settings } from "./settings.js";
import type { Foundation } from "./wire-foundation.js";
import type { Publishing } from "./wire-publishing.js";

/** Builds the consumer of one queue, from the reading of a delivery down to its channel. */
export function wireConsumer(
  settings: Settings,
  { events: connectionEvents, changes, telemetry, links, watchdog }: Foundation,
  publishing: Pick<Publishing, "responder" | "forwarder">,
  queue: QueuePlan,
  onStopped: () => void,
): QueueConsumer {
  const { serviceName, maxMessageBytes, legacySupport, retry, prefetch, failoverWaitMs, broker } = settings;
  const { recorder, onNotification, onError, logger } = settings;
  const { declare, reconnect, stallTimeoutMs } = broker;
  const events = new Emitter<ConsumerEvents>(logger, consumerEventNames);
  const announce: Announce = (name, event) => {
    events.emit(name, event);
    connectionEvents.emit(name, event as ConnectionEvents[typeof name]);
  };

  const routes = new RouteTable<Route>();
  const reader = new Reader({ serviceName, maxMessageBytes, legacySupport, recorder, logger }, queue, routes);
  const responder = queue.carries === "request" ? publishing.responder(queue) : undefined;
  const overdue = new OverdueHandlers(queue.name, logger);
  const observers = { telemetry, recorder, onNotification, onError, logger };
  const runner = new HandlerRunner({ ...observers, responder, overdue, consumer: () => consumer }, queue);
  const forwarder = publishing.forwarder(queue);
  const settler = new Settler({ forwarder, announce, retry, link: links.publisher, watchdog, logger }, queue);
  const processor = new Processor({ reader, runner, settler, responder, overdue, recorder, logger }, queue);

  const link = links.consumer;
  const attaching = { processor, announce, forwarding: forwarder.used, link, declare, reconnect, changes, logger };
  const attacher = new Attacher({ ...attaching, desired: () => consumer.desired() }, queue);
  const quietMs = stallTimeoutMs / 2;
  const bindings = new BindingWatch({
    intervalMs: settings.bindingCheckMs,
    logger,
    session: () => (attacher.isDeclared ? link.session : undefined),
    declarations: () => queue.declarationsUnder(declare),
  });
  const checks = [
    consumerCheck(queue.name, { progress: () => 0, wait: () => bindings.wait() }),
    settler.check,
    reader.watch.check,
    handlerCheck(queue, attacher),
    brokerCheck(queue, attacher, () => link.session?.declarer.accepted, quietMs),
    failoverCheck(queue, attacher, {
      stallTimeoutMs,
      failoverWaitMs,
      isReachable: (node) => link.reaches(node),
    }),
    ...new BacklogWatch(queue, attacher, quietMs).checks,
  ];
  const needs = {
    routes,
    attacher,
    events,
    checks,
    watchdog,
    changes,
    prefetch,
    running: overdue.running,
    logger,
    onStopped,
  };
  const consumer: QueueConsumer = new QueueConsumer(needs, queue);
  return consumer;
}
