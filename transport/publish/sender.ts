import type { Headers } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import { andThen } from "../base/eventually.js";
import { checkBoolean, optional } from "../base/input.js";
import type { Publication } from "../driver/driver.js";
import { propertiesFor } from "../message/amqp-properties.js";
import { checkCodec } from "../message/codec.js";
import { type Keyed, resolveKey } from "../message/keys.js";
import type { Message } from "../message/message.js";
import type { EncodedMessage, PublishOutcome } from "../message/middleware.js";
import { originHeaders } from "../message/our-headers.js";
import { Pipeline } from "../message/pipeline.js";
import type { DelayTarget } from "../plan/delay-ladder.js";
import { type StoredDestination, storedDestinationOf } from "../plan/destination-data.js";
import type { Destination } from "../plan/patterns.js";
import { type DelayAttempt, type DelayNeeds, isMissingOrForbidden, sendDelayed } from "./delay.js";
import type { DelayedEvents } from "./delayed-events.js";
import type { Dispatcher } from "./dispatcher.js";
import type { PublisherOptions } from "./options.js";
import type { OnOutcome, OutgoingMessage } from "./outgoing-message.js";
import {
  type CallProperties,
  type PreparedMessage,
  publicationOf,
  type SendPrepared,
  sendOn,
} from "./prepared-message.js";
import type { MessageRules } from "./preparer.js";
import type { PublishChannel } from "./publish-channel.js";
import type { KeepMessage } from "./stored-message.js";

export interface SenderNeeds extends DelayNeeds {
  readonly dispatcher: Dispatcher;
  readonly delayedEvents: DelayedEvents;
  /** The connection's. */
  readonly pipeline: Pipeline;
  readonly serviceName: string;
}

/** Sends the messages of one publisher to its destination. */
export class Sender {
  readonly rules: MessageRules;
  readonly #needs: SenderNeeds;
  readonly #destination: Destination;
  readonly #keys: ReadonlyMap<string, Keyed> | undefined;
  readonly #confirms: boolean;
  readonly #mandatory: boolean | undefined;
  #channel: PublishChannel | undefined;
  #storedDestination: StoredDestination | undefined;

  /** @param keys The options' `routingKeys`, checked. */
  constructor(
    needs: SenderNeeds,
    destination: Destination,
    options: PublisherOptions,
    keys: readonly Keyed[] | undefined,
  ) {
    this.#needs = needs;
    this.#destination = destination;
    this.#keys = keys && new Map(keys.map((key) => [key.routingKey, key]));
    this.#confirms = checkBoolean("publisherConfirms", options.publisherConfirms ?? true);
    this.#mandatory = optional(checkBoolean, "mandatory", options.mandatory);
    this.rules = {
      kind: destination.kind,
      exchange: destination.exchange,
      pipeline: new Pipeline(needs.pipeline).use(options.use, "publish"),
      codec: optional(checkCodec, "codec", options.codec),
      service: needs.serviceName,
      keepsService: optional(checkBoolean, "keepServiceHeader", options.keepServiceHeader) ? "any" : "own",
      defaultType: destination.queue ?? (destination.endpoint.external && destination.exchange),
      template: destination.queue,
      queueKey: destination.endpoint.external && destination.queue,
      schemaOf: (routingKey) => this.#allowed(routingKey)?.contract?.payload,
    };
  }

  send(message: Message<unknown>): Promise<PublishOutcome> {
    const keyed = this.resolve(message.routingKey);
    const named = { ...message, routingKey: keyed.routingKey };
    return this.#needs.dispatcher.dispatch(named, this.rulesFor(keyed), this.sendPrepared);
  }

  /** Prepares the message as `send` does, and hands it to `keep` in place of the broker. */
  divert(message: Message<unknown>, keep: KeepMessage): Promise<PublishOutcome> {
    const keyed = this.resolve(message.routingKey);
    const named = { ...message, routingKey: keyed.routingKey };
    this.#storedDestination ??= storedDestinationOf(this.#destination, this.#mandatory ?? this.#destination.mandatory);
    return this.#needs.dispatcher.divert(named, this.rulesFor(keyed), this.#storedDestination, keep);
  }

  readonly sendPrepared: SendPrepared = (prepared) => {
    const { message, encoded } = prepared;
    if (message.delayMs) return this.#sendDelayed(prepared, message.delayMs);
    this.#channel ??= this.#needs.channels.to(this.#destination);
    const publication =
      encoded instanceof Promise
        ? encoded.then((ready) => this.address(ready, message))
        : this.address(encoded, message);
    return sendOn(this.#channel, prepared, { publication, skipsConfirm: !this.#confirms });
  };

  /** The key by name, with the contract that was passed or the one that the publisher has under that name. */
  resolve(key: unknown): Keyed {
    const keyed = resolveKey("The routing key", key);
    return keyed.contract ? keyed : (this.#keys?.get(keyed.routingKey) ?? keyed);
  }

  rulesFor({ routingKey, contract }: Keyed): MessageRules {
    if (!contract || this.#keys?.get(routingKey)?.contract === contract) return this.rules;
    // Middleware may change the key, and the contract then no longer applies.
    const schemaOf: MessageRules["schemaOf"] = (key) => {
      const declared = this.rules.schemaOf(key);
      return key === routingKey ? contract.payload : declared;
    };
    return { ...this.rules, schemaOf };
  }

  /** The message as it goes straight to the destination. */
  address(encoded: EncodedMessage, message: Message, extra?: CallProperties): Publication {
    const { exchange, queue, endpoint } = this.#destination;
    const mandatory = this.#mandatory ?? (this.#destination.mandatory || extra?.replyTo !== undefined);
    if (endpoint.external) return this.#external(publicationOf(encoded, message, exchange, mandatory), extra);
    // The default exchange routes by the key, which here names the event. `CC` adds the queue as a second key.
    if (queue !== undefined) encoded.headers.CC = [queue];
    return publicationOf(encoded, message, exchange, mandatory, extra);
  }

  /** Other programs expect a queue's name as the key, and look at AMQP's own properties. */
  #external(publication: Publication, extra?: CallProperties): Publication {
    const { routingKey, properties } = publication;
    return {
      ...publication,
      routingKey: this.#destination.queue ?? routingKey,
      properties: { ...properties, ...propertiesFor(properties.headers), ...extra },
    };
  }

  #allowed(routingKey: string): Keyed | undefined {
    const keyed = this.#keys?.get(routingKey);
    if (keyed || !this.#keys) return keyed;
    const known = [...this.#keys.keys()].slice(0, 20).map(quote).join(", ");
    const message = `${quote(routingKey)} is not among this publisher's routingKeys (${known}). Add it there.`;
    throw new HoplineError("INVALID_OPTION", message);
  }

  async #sendDelayed(prepared: PreparedMessage, delayMs: number): Promise<PublishOutcome> {
    const { exchange, queue, declarations, endpoint } = this.#destination;
    const { message } = prepared;
    const target: DelayTarget =
      queue === undefined ? { kind: "exchange", name: exchange } : { kind: "queue", name: queue };
    const send = ({ channel, hasFallback, ...routing }: DelayAttempt): Promise<PublishOutcome> => {
      const publication = andThen(prepared.encoded, (encoded) => {
        const headers: Headers = {
          ...encoded.headers,
          ...originHeaders({ exchange, routingKey: (endpoint.external && queue) || encoded.routingKey }),
          ...routing.headers,
        };
        const delayed = publicationOf({ ...encoded, headers }, message, routing.exchange, true);
        return endpoint.external ? this.#external(delayed) : delayed;
      });
      const prerequisites = { ...routing.prerequisites, groups: [declarations, ...routing.prerequisites.groups] };
      const report: OnOutcome = (error, wasSent) => {
        if (!(hasFallback && isMissingOrForbidden(error))) prepared.report(error, wasSent);
      };
      // Whether the fallback is needed shows only in the broker's answer.
      const skipsConfirm = !this.#confirms && !hasFallback;
      const approve: OutgoingMessage["approve"] =
        queue === undefined
          ? (event, session) => this.#needs.delayedEvents.approve(event, session, this.#destination, channel, prepared)
          : undefined;
      return sendOn(channel, { ...prepared, report }, { publication, prerequisites, approve, skipsConfirm });
    };
    try {
      return await sendDelayed(this.#needs, { delayMs, target, priority: message.priority }, send);
    } catch (cause) {
      if (queue === undefined || (cause as HoplineError).code !== "TOPOLOGY_MISSING") throw cause;
      const why = `${quote(message.routingKey)} has no way to queue ${quote(queue)}. ${(cause as Error).message}`;
      throw new HoplineError("UNROUTABLE", why, { cause });
    }
  }
}
