import { textOf } from "../../spec/cloudevents/values.js";
import { CECorrelationID, type ConsumableEvent } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import { HoplineError, PermanentError } from "../base/errors.js";
import { andThen } from "../base/eventually.js";
import type { LogFields } from "../base/logger.js";
import { eventIdOf } from "../consume/history.js";
import type { Reading } from "../consume/reader.js";
import type { Responder } from "../consume/responder.js";
import type { Route } from "../consume/route.js";
import type { AwaitedCall, UnackedDelivery } from "../consume/unacked-delivery.js";
import type { Delivery, Publication } from "../driver/driver.js";
import { isDamagedReplyName } from "../driver/reply-names.js";
import { NoData } from "../message/codec.js";
import { codecFor } from "../message/decode.js";
import type { Message } from "../message/message.js";
import type { PublishOutcome } from "../message/middleware.js";
import { countIn, ourHeaders } from "../message/our-headers.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import { type PreparedMessage, publicationOf, type SendPrepared, sendOn } from "../publish/prepared-message.js";
import type { MessageRules } from "../publish/preparer.js";
import type { PublishChannel } from "../publish/publish-channel.js";
import type { PublishSpans } from "../publish/publish-spans.js";
import { CallerClocks } from "./caller-clocks.js";
import { type FailureReplyNeeds, failureReply } from "./failure-reply.js";
import { nServiceBusIntent, nServiceBusReplyHeaders } from "./nservicebus.js";
import { type ResponseNeeds, ResponseSender, resultType } from "./response-sender.js";

export interface ResponderNeeds extends FailureReplyNeeds, ResponseNeeds {
  readonly spans: PublishSpans;
}

/** Sends a request handler's outcome back: straight to a caller who waits, or else through the response exchange. */
export class RequestResponder implements Responder {
  readonly #needs: ResponderNeeds;
  readonly #queue: string;
  readonly #clocks = new CallerClocks();
  readonly #replies: PublishChannel;
  readonly #responses: ResponseSender;
  /** An external queue's senders know nothing of the response exchange. */
  readonly #onlyReplies: boolean;

  constructor(needs: ResponderNeeds, queue: QueuePlan) {
    this.#needs = needs;
    this.#queue = queue.name;
    this.#onlyReplies = queue.source.external !== undefined;
    this.#replies = needs.channels.named("the caller's reply queue");
    this.#responses = new ResponseSender(needs);
  }

  callOf({ properties }: Delivery, mayHaveQueued: boolean): AwaitedCall | undefined {
    const { replyTo, expiration, headers } = properties;
    if (!replyTo || nServiceBusIntent(headers) !== undefined) return undefined;
    if (isDamagedReplyName(replyTo)) {
      const ignored = `a request's replyTo, ${quote(replyTo)}, is ignored: it is a damaged direct reply address`;
      return void this.#warn(ignored, "damaged reply addresses");
    }
    const now = performance.now();
    const timeoutMs = Number(expiration) || Number.POSITIVE_INFINITY;
    const remainingMs = (countIn(headers, ourHeaders.deadline) || Number.POSITIVE_INFINITY) - Date.now();
    const ageMs = timeoutMs - remainingMs;
    // Only the two together tell when it was made.
    if (!Number.isFinite(ageMs)) return { replyTo, deadline: now + Math.min(timeoutMs, remainingMs) };
    const aheadMs = this.#clocks.aheadOf(replyTo, { timeoutMs, ageMs, mayHaveQueued }, now);
    return { replyTo, deadline: now + remainingMs + aheadMs };
  }

  hasExpired({ call, origin, delivery }: UnackedDelivery): boolean {
    if (!call || call.deadline > performance.now()) return false;
    const key = origin.routingKey;
    const fields = { key, id: eventIdOf(delivery) };
    this.#warn(`${quote(key)} is not run, since its timeout has passed`, "requests that timed out", fields);
    return true;
  }

  async respond(
    unacked: UnackedDelivery,
    route: Route,
    request: ConsumableEvent<unknown>,
    result: unknown,
  ): Promise<void> {
    const { delivery, origin } = unacked;
    const call = unacked.call ?? (result === undefined ? undefined : commandSenderOf(delivery));
    if (!call && (result === undefined || this.#onlyReplies)) return;
    const caller = textOf(delivery.properties.headers.service) || request.source;
    if (!call && !caller) {
      const why = "it has neither a service header nor replyTo";
      return this.#warn(`the result of ${quote(origin.routingKey)} is not sent: ${why}`, "results for nobody", {
        key: origin.routingKey,
        id: request.id,
      });
    }
    const rules: MessageRules = {
      kind: "result",
      exchange: call ? "" : this.#responses.exchange,
      pipeline: route.pipeline,
      codec: codecFor(delivery.properties.contentType, route.codecs),
      service: caller,
      requestId: request.id,
      defaultType: resultType,
      template: call && "",
      queueKey: call?.replyTo,
      schemaOf: () => route.contract?.response,
    };
    const send: SendPrepared = call
      ? (prepared) => this.#reply(prepared, call, delivery)
      : this.#responses.sendPrepared;
    const asked = (this.#onlyReplies && request.type) || origin.routingKey;
    const routingKey = call ? asked : (route.responseKey ?? asked);
    const message = resultMessage(routingKey, result === undefined ? NoData : result, request);
    if (call && !unacked.call) message.headers = { ...message.headers, ...nServiceBusReplyHeaders };
    try {
      await this.#needs.dispatcher.dispatch(message, rules, send);
    } catch (thrown) {
      throw unacked.call ? thrown : permanentIfUnsendable(thrown);
    }
  }

  async refuse(unacked: UnackedDelivery, reading: Reading, error: Error): Promise<void> {
    const { call, delivery, origin, ended } = unacked;
    if (!call || call.deadline <= performance.now()) return;
    const { spans } = this.#needs;
    const { body, contentType, contentEncoding, headers } = await failureReply(this.#needs, unacked, reading, error);
    const { correlationId } = delivery.properties;
    const publication = replyOf(call, delivery, {
      body,
      properties: { contentType, contentEncoding, correlationId, headers },
    });
    // The handler's span has ended, so this one goes on from the request's.
    const operation = spans.begin(
      { exchange: "", template: "" },
      call.replyTo,
      headers,
      reading.event.deliveryInfo.headers,
    );
    if (correlationId) operation?.correlate(correlationId);
    const outgoing = { routingKey: origin.routingKey, publication, bytes: 0, signal: ended };
    await this.#replies.send(outgoing, (failure, wasSent) => spans.end(operation, failure, wasSent));
  }

  #warn(message: string, about: string, fields?: LogFields): void {
    const queue = this.#queue;
    this.#needs.logger.warn(`hopline: ${message}.`, {
      queue,
      ...fields,
      topic: `about ${about} on queue ${quote(queue)}`,
    });
  }

  #reply(prepared: PreparedMessage, call: AwaitedCall, request: Delivery): Promise<PublishOutcome> {
    const { correlationId } = request.properties;
    if (correlationId) prepared.operation?.correlate(correlationId);
    const publication = andThen(prepared.encoded, (encoded) => {
      const { properties, body } = publicationOf(encoded, prepared.message, "", false, { correlationId });
      // NServiceBus refuses a message without this property.
      const needsId = nServiceBusIntent(request.properties.headers) !== undefined;
      return replyOf(call, request, {
        properties: needsId ? { ...properties, messageId: prepared.id } : properties,
        body,
      });
    });
    return sendOn(this.#replies, { ...prepared, bytes: 0 }, { publication });
  }
}

/** The handler has done its work. Another run would repeat that, only to return the like again. */
function permanentIfUnsendable(cause: unknown): unknown {
  if (!(cause instanceof HoplineError) || cause instanceof PermanentError) return cause;
  const { code, issues } = cause;
  if (code !== "INVALID_PAYLOAD" && code !== "TOO_LARGE") return cause;
  const why = "The handler has run, but its result cannot be sent";
  return new PermanentError(why, { reason: "invalid-result", code, issues, cause });
}

/** An NServiceBus endpoint takes the result of its command at any time, so a failure is retried as an event's is. */
function commandSenderOf({ properties: { replyTo, headers } }: Delivery): AwaitedCall | undefined {
  if (!replyTo || isDamagedReplyName(replyTo) || nServiceBusIntent(headers) !== "Send") return undefined;
  return { replyTo, deadline: Number.POSITIVE_INFINITY };
}

/** Not mandatory: before RabbitMQ 4.2, every direct reply would be returned as unroutable. */
function replyOf(
  { replyTo }: AwaitedCall,
  original: Delivery,
  { properties, body }: Pick<Publication, "properties" | "body">,
): Publication {
  return { exchange: "", routingKey: replyTo, mandatory: false, properties, body, original };
}

/** A result belongs to its request's flow. A request that has none begins one. */
function resultMessage(routingKey: string, payload: unknown, { id, correlationId }: ConsumableEvent<unknown>): Message {
  const flow = correlationId || id;
  const cause = correlationId !== id && correlationId ? id : "";
  // Headers cost more than the option, but take whatever text the request came with.
  if (!cause && /^[ -~]*$/.test(flow)) return { routingKey, payload, correlationId: flow };
  return { routingKey, payload, headers: { [CECorrelationID]: flow, "ce-causationid": cause || undefined } };
}
