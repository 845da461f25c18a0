import type { Headers } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import type { Runtime } from "../connection/runtime.js";
import { type Keyed, resolveKey } from "../contract/keys.js";
import type { Properties, Publication } from "../driver/driver.js";
import { checkCodec } from "../encoding/codec.js";
import { HoplineError } from "../errors/errors.js";
import { checkBoolean, optional } from "../errors/input.js";
import { propertiesFor } from "../external/properties.js";
import type { EncodedMessage, PublishOutcome } from "../pipeline/middleware.js";
import { Pipeline } from "../pipeline/pipeline.js";
import type { DelayTarget } from "../plan/delay-ladder.js";
import type { Destination } from "../plan/patterns.js";
import { originHeaders } from "../settle/bookkeeping.js";
import { andThen } from "../timing/eventually.js";
import { type DelayRoute, isMissingOrForbidden, sendDelayed } from "./delay.js";
import type { Lane } from "./lane.js";
import type { Message } from "./message.js";
import type { PublisherOptions } from "./options.js";
import type { Parcel, Posting } from "./parcel.js";
import type { Letter, Outlet } from "./send.js";

/** What a request or its reply has beside an event's properties. */
export type CallProperties = Pick<Properties, "correlationId" | "replyTo" | "expiration">;

/** The way from one publisher to its destination. */
export class PublisherOutlet {
  readonly #runtime: Runtime;
  readonly #destination: Destination;
  readonly #keys: ReadonlyMap<string, Keyed> | undefined;
  readonly #confirms: boolean;
  readonly #mandatory: boolean | undefined;
  readonly #plain: Outlet;
  #lane: Lane | undefined;

  constructor(
    runtime: Runtime,
    destination: Destination,
    options: PublisherOptions,
    keys: readonly Keyed[] | undefined,
  ) {
    this.#runtime = runtime;
    this.#destination = destination;
    this.#keys = keys && new Map(keys.map((key) => [key.routingKey, key]));
    this.#confirms = checkBoolean("publisherConfirms", options.publisherConfirms ?? true);
    this.#mandatory = optional(checkBoolean, "mandatory", options.mandatory);
    this.#plain = {
      kind: destination.kind,
      exchange: destination.exchange,
      pipeline: new Pipeline(runtime.pipeline).use(options.use, "publish"),
      codec: optional(checkCodec, "codec", options.codec),
      service: runtime.settings.serviceName,
      defaultType: destination.queue ?? (destination.endpoint.external && destination.exchange),
      template: destination.queue,
      queueKey: destination.endpoint.external && destination.queue,
      schemaOf: (routingKey) => this.#allowed(routingKey)?.contract?.payload,
      post: (letter) => this.#post(letter),
    };
  }

  /** The key by name, with the contract that was passed or the one that the publisher has under that name. */
  resolve(key: unknown): Keyed {
    const keyed = resolveKey("The routing key", key);
    return keyed.contract ? keyed : (this.#keys?.get(keyed.routingKey) ?? keyed);
  }

  outletFor({ routingKey, contract }: Keyed): Outlet {
    if (!contract || this.#keys?.get(routingKey)?.contract === contract) return this.#plain;
    // Middleware may change the key, and the contract then no longer applies.
    const schemaOf: Outlet["schemaOf"] = (key) => {
      const declared = this.#plain.schemaOf(key);
      return key === routingKey ? contract.payload : declared;
    };
    return { ...this.#plain, schemaOf };
  }

  /** The message as it goes straight to the destination. */
  address(sealed: EncodedMessage, message: Message, extra?: CallProperties): Publication {
    const { exchange, queue, endpoint } = this.#destination;
    const mandatory = this.#mandatory ?? (this.#destination.mandatory || extra?.replyTo !== undefined);
    if (endpoint.external) return this.#external(publicationOf(sealed, message, exchange, mandatory), extra);
    // The default exchange routes by the key, which here names the event. `CC` adds the queue as a second key.
    if (queue !== undefined) sealed.headers.CC = [queue];
    return publicationOf(sealed, message, exchange, mandatory, extra);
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

  #post(letter: Letter): Promise<PublishOutcome> {
    const { message, sealed } = letter;
    if (message.delayMs) return this.#postDelayed(letter, message.delayMs);
    this.#lane ??= this.#runtime.laneTo(this.#destination);
    const publication = andThen(sealed, (encoded) => this.address(encoded, message));
    return postLetter(this.#lane, letter, { publication, skipsConfirm: !this.#confirms });
  }

  async #postDelayed(letter: Letter, delayMs: number): Promise<PublishOutcome> {
    const { exchange, queue, part, endpoint } = this.#destination;
    const { message, sealed } = letter;
    const target: DelayTarget =
      queue === undefined ? { kind: "exchange", name: exchange } : { kind: "queue", name: queue };
    const post = ({ lane, hasFallback, ...descent }: DelayRoute): Promise<PublishOutcome> => {
      const publication = andThen(sealed, (encoded) => {
        const headers: Headers = {
          ...encoded.headers,
          ...originHeaders({ exchange, routingKey: (endpoint.external && queue) || encoded.routingKey }),
          ...descent.headers,
        };
        const delayed = publicationOf({ ...encoded, headers }, message, descent.exchange, true);
        return endpoint.external ? this.#external(delayed) : delayed;
      });
      const needs = { ...descent.needs, parts: [part, ...descent.needs.parts] };
      const report: Letter["report"] = (error, wasSent) => {
        if (!(hasFallback && isMissingOrForbidden(error))) letter.report(error, wasSent);
      };
      // Whether the fallback is needed shows only in the broker's answer.
      const skipsConfirm = !this.#confirms && !hasFallback;
      return postLetter(lane, { ...letter, report }, { publication, needs, skipsConfirm });
    };
    try {
      return await sendDelayed(this.#runtime, { delayMs, target, priority: message.priority }, post);
    } catch (cause) {
      if (queue === undefined || (cause as HoplineError).code !== "TOPOLOGY_MISSING") throw cause;
      const why = `${quote(message.routingKey)} has no way to queue ${quote(queue)}. ${(cause as Error).message}`;
      throw new HoplineError("UNROUTABLE", why, { cause });
    }
  }
}

export function publicationOf(
  { routingKey, body, contentType, contentEncoding, headers }: EncodedMessage,
  { priority, ttlMs }: Message,
  exchange: string,
  mandatory: boolean,
  extra?: CallProperties,
): Publication {
  const {
    correlationId,
    replyTo,
    expiration = ttlMs === undefined ? undefined : String(Math.ceil(ttlMs)),
  } = extra ?? {};
  const properties = {
    contentType,
    contentEncoding,
    headers,
    deliveryMode: 2,
    priority,
    correlationId,
    replyTo,
    expiration,
  };
  return { exchange, routingKey, mandatory, body, properties };
}

/** Hands a letter to a lane, and reports how that ends. */
export function postLetter(
  lane: Lane,
  { message: { routingKey, signal }, id, bytes, report }: Letter,
  { publication, needs, skipsConfirm }: Pick<Posting, "publication" | "needs" | "skipsConfirm">,
): Promise<PublishOutcome> {
  return new Promise((resolve, reject) => {
    // The lane may call back with an error before it returns, and has then sent nothing.
    let parcel: Parcel | undefined;
    parcel = lane.post({ routingKey, id, bytes, publication, needs, signal, skipsConfirm }, (error) => {
      report(error, parcel?.wasSent);
      if (error) reject(error);
      else resolve({ id });
    });
  });
}
