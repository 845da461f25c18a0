import type { Responder } from "../consume/responder.js";
import { Forwarder } from "../consume/settle/forwarder.js";
import type { Keyed } from "../message/keys.js";
import { DelayLadder } from "../plan/delay-ladder.js";
import { destinationFrom, type StoredDestination } from "../plan/destination-data.js";
import type { Destination } from "../plan/patterns.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import { DelayRelay } from "../publish/delay-relay.js";
import { DelayedEvents } from "../publish/delayed-events.js";
import { Dispatcher } from "../publish/dispatcher.js";
import type { PublisherOptions } from "../publish/options.js";
import { Preparer } from "../publish/preparer.js";
import { PublishChannels } from "../publish/publish-channels.js";
import { PublishSpans } from "../publish/publish-spans.js";
import { PublishWindow } from "../publish/publish-window.js";
import { Sender } from "../publish/sender.js";
import { StoredSender } from "../publish/stored-sender.js";
import { Caller } from "../request/caller.js";
import { RequestResponder } from "../request/request-responder.js";
import { ResponseSender } from "../request/response-sender.js";
import type { Settings } from "./settings.js";
import type { Foundation } from "./wire-foundation.js";

/** A connection's way out, and what builds each kind of sender on it. */
export interface Publishing {
  readonly window: PublishWindow;
  readonly channels: PublishChannels;
  readonly ladder: DelayLadder;
  readonly stored: StoredSender;
  sender(destination: Destination, options: PublisherOptions, keys: readonly Keyed[] | undefined): Sender;
  /** @param target Who is asked, as it reads in an error. */
  caller(target: string, destination: Destination, sender: Sender): Caller;
  responseSender(): ResponseSender;
  responder(queue: QueuePlan): Responder;
  forwarder(queue: QueuePlan): Forwarder;
}

export function wirePublishing(settings: Settings, foundation: Foundation): Publishing {
  const { serviceName, maxMessageBytes, maxPendingBytes, publishTimeoutMs, headerPrefix, codecs, recorder, logger } =
    settings;
  const { declare, delayPrefix, reconnect, stallTimeoutMs } = settings.broker;
  const { links, changes, pipeline, telemetry, watchdog } = foundation;
  const link = links.publisher;

  const window = new PublishWindow({ maxPendingBytes, publishTimeoutMs });
  const channels = new PublishChannels({ link, window, declare, reconnect, stallTimeoutMs, changes, watchdog, logger });
  const spans = new PublishSpans(telemetry, link);
  const preparer = new Preparer({ serviceName, maxMessageBytes, headerPrefix, spans, recorder, logger });
  const dispatcher = new Dispatcher(preparer, window, publishTimeoutMs);
  const ladder = new DelayLadder(delayPrefix);
  const delays = {
    ladder,
    channels,
    brokerVersion: () => (link.session ?? links.consumer.session)?.connection.version,
  };
  const relay = new DelayRelay({ ladder, channels, window, links, reconnect, logger });
  // The in-process broker has no policies.
  if (settings.broker.addresses[0].protocol !== "memory") relay.start();
  const delayedEvents = new DelayedEvents({ ladder, relay, declare });
  const sending = { dispatcher, channels, pipeline, serviceName };
  const calling = { dispatcher, channels, link, telemetry, codecs, serviceName, maxMessageBytes };
  const sender: Publishing["sender"] = (destination, options, keys) =>
    new Sender({ ...sending, ...delays, delayedEvents }, destination, options, keys);
  const senderTo = (data: StoredDestination): Sender =>
    sender(destinationFrom(data), { mandatory: data.mandatory }, undefined);
  return {
    window,
    channels,
    ladder,
    stored: new StoredSender({ link, spans, recorder, senderTo }),
    sender,
    caller: (target, destination, sender) => new Caller(calling, target, destination, sender),
    responseSender: () => new ResponseSender(sending),
    responder: (queue) => new RequestResponder({ ...sending, preparer, spans, logger }, queue),
    forwarder: (queue) => new Forwarder({ ...delays, serviceName, declare, logger }, queue),
  };
}
