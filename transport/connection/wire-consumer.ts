import { Emitter } from "../base/emitter.js";
import { HandlerRunner } from "../consume/handler-runner.js";
import { OverdueHandlers } from "../consume/overdue-handlers.js";
import { Processor } from "../consume/processor.js";
import { QueueConsumer, type QueueConsumerNeeds } from "../consume/queue-consumer.js";
import { Reader } from "../consume/reader.js";
import type { Route } from "../consume/route.js";
import { RouteTable } from "../consume/route-table.js";
import { Settler } from "../consume/settle/settler.js";
import { UnhandledMessages } from "../consume/unhandled.js";
import { type Announce, type ConsumerEvents, consumerEventNames } from "../message/consumer-events.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { ConnectionEvents } from "./events.js";
import type { Settings } from "./settings.js";
import { wireAttacher } from "./wire-attacher.js";
import type { Foundation } from "./wire-foundation.js";
import { wirePartitions } from "./wire-partitions.js";
import type { Publishing } from "./wire-publishing.js";

/** Builds the consumer of one queue, from the reading of a delivery down to its channel. */
export function wireConsumer(
  settings: Settings,
  foundation: Foundation,
  publishing: Pick<Publishing, "responder" | "forwarder" | "channels">,
  queue: QueuePlan,
  onStopped: () => void,
): QueueConsumer {
  const { events: connectionEvents, changes, telemetry, links, watchdog } = foundation;
  const { serviceName, maxMessageBytes, legacySupport, retry, prefetch } = settings;
  const { recorder, onNotification, onError, logger } = settings;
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
  const unhandled = new UnhandledMessages(queue.name);
  const processing = { reader, runner, settler, responder, overdue, unhandled, recorder, logger };
  const processor = new Processor(processing, queue);

  const attach: QueueConsumerNeeds["attach"] = () => {
    const attaching = { processor, announce, forwarding: forwarder.used, desired: () => consumer.desired() };
    const { attacher, checks } = queue.partitions
      ? wirePartitions(
          settings,
          foundation,
          { attaching, processing, channels: publishing.channels },
          queue,
          queue.partitions,
        )
      : wireAttacher(settings, foundation, attaching, queue);
    return { attacher, checks: [settler.check, reader.watch.check, unhandled.check, ...checks] };
  };
  const needs = { routes, attach, events, watchdog, changes, prefetch, running: overdue.running, logger, onStopped };
  const consumer: QueueConsumer = new QueueConsumer(needs, queue);
  return consumer;
}
