import { textOf } from "../../spec/cloudevents/values.js";
import { CECorrelationID, type ConsumableEvent } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import type { Runtime } from "../connection/runtime.js";
import type { AwaitedCall, Job } from "../consume/job.js";
import type { Reading } from "../consume/reader.js";
import type { Route } from "../consume/route.js";
import type { Delivery } from "../driver/driver.js";
import { isDamagedReplyName } from "../driver/reply-names.js";
import { NoData } from "../encoding/codec.js";
import { codecFor } from "../encoding/decode.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { Lane } from "../publish/lane.js";
import type { Message } from "../publish/message.js";
import { postLetter, publicationOf } from "../publish/outlet.js";
import type { Parcel } from "../publish/parcel.js";
import { beginSpan, endSpan } from "../publish/publish-span.js";
import { type Letter, type Outlet, send } from "../publish/send.js";
import { countIn, ourHeaders } from "../settle/bookkeeping.js";
import { andThen } from "../timing/eventually.js";
import { failureReply } from "./failure-reply.js";
import { responseOutlet } from "./response-outlet.js";

/** Sends a request handler's outcome back: straight to a caller who waits, or else through the response exchange. */
export class Responder {
  readonly #runtime: Runtime;
  readonly #replies: Lane;
  readonly #responses: (caller: string) => Outlet;
  /** An external queue's senders know nothing of the response exchange. */
  readonly #onlyReplies: boolean;

  constructor(runtime: Runtime, queue: QueuePlan) {
    this.#runtime = runtime;
    this.#onlyReplies = queue.source.external !== undefined;
    this.#replies = runtime.lane("the caller's reply queue");
    this.#responses = responseOutlet(runtime);
  }

  /**
   * The call that waits for this request's reply, if any. Its deadline is the earlier of two: the expiration, which is
   * late because it is counted from now, and the deadline header, which is exact as far as the two clocks agree.
   */
  callOf({ properties: { replyTo, expiration, headers } }: Delivery): AwaitedCall | undefined {
    if (!replyTo) return undefined;
    if (isDamagedReplyName(replyTo)) {
      const ignored = `a request's replyTo, ${quote(replyTo)}, is ignored: it is a damaged direct reply address`;
      return void this.#runtime.settings.logger.warn(`hopline: ${ignored}.`);
    }
    const endsAt = countIn(headers, ourHeaders.deadline) || Number.POSITIVE_INFINITY;
    const remainingMs = Math.min(Number(expiration) || Number.POSITIVE_INFINITY, endsAt - Date.now());
    return { replyTo, deadline: performance.now() + remainingMs };
  }

  /** Whether the caller gave up before the handler could begin. */
  hasExpired({ call, origin }: Job): boolean {
    if (!call || call.deadline > performance.now()) return false;
    const advice = "If the caller still waits, the clocks of the two machines disagree.";
    this.#runtime.settings.logger.warn(
      `hopline: ${quote(origin.routingKey)} is not run, since its timeout has passed. ${advice}`,
    );
    return true;
  }

  async respond(job: Job, route: Route, request: ConsumableEvent<unknown>, result: unknown): Promise<void> {
    const { call, delivery, origin } = job;
    if (!call && (result === undefined || this.#onlyReplies)) return;
    const caller = textOf(delivery.properties.headers.service) || request.source;
    if (!call && !caller) {
      const why = "it has neither a service header nor replyTo";
      return this.#runtime.settings.logger.warn(
        `hopline: the result of ${quote(origin.routingKey)} is not sent: ${why}.`,
      );
    }
    const { kind, exchange, defaultType, post } = this.#responses(caller);
    const outlet: Outlet = {
      kind,
      exchange: call ? "" : exchange,
      pipeline: route.pipeline,
      codec: codecFor(delivery.properties.contentType, route.codecs),
      service: caller,
      requestId: request.id,
      defaultType,
      template: call && "",
      queueKey: call?.replyTo,
      schemaOf: () => route.contract?.response,
      post: call ? (letter) => this.#reply(letter, call, delivery) : post,
    };
    const asked = (this.#onlyReplies && request.type) || origin.routingKey;
    const routingKey = call ? asked : (route.responseKey ?? asked);
    await send(this.#runtime, outlet, resultMessage(routingKey, result === undefined ? NoData : result, request));
  }

  /** Tells a caller who still waits that its request failed. */
  async refuse(job: Job, reading: Reading, error: Error): Promise<void> {
    const { call, delivery, origin, attachment } = job;
    if (!call || call.deadline <= performance.now()) return;
    const { body, contentType, contentEncoding, headers } = await failureReply(this.#runtime, job, reading, error);
    const { correlationId } = delivery.properties;
    const properties = { contentType, contentEncoding, correlationId, headers };
    const publication = {
      exchange: "",
      routingKey: call.replyTo,
      mandatory: false,
      properties,
      body,
      original: delivery,
    };
    const runtime = this.#runtime;
    // The handler's span has ended, so this one goes on from the request's.
    const operation = runtime.telemetry.enabled
      ? beginSpan(runtime, { exchange: "", template: "" }, call.replyTo, headers, reading.event.deliveryInfo.headers)
      : undefined;
    if (correlationId) operation?.correlate(correlationId);
    const posting = { routingKey: origin.routingKey, publication, bytes: 0, signal: attachment.ended };
    await new Promise<void>((resolve, reject) => {
      // The lane may call back before it returns, and has then sent nothing.
      let parcel: Parcel | undefined;
      parcel = this.#replies.post(posting, (failure) => {
        if (operation) endSpan(runtime, operation, failure, parcel?.wasSent ?? false);
        if (failure) reject(failure);
        else resolve();
      });
    });
  }

  /** Not mandatory: before RabbitMQ 4.2, every direct reply would be returned as unroutable. */
  #reply(letter: Letter, { replyTo }: AwaitedCall, original: Delivery): ReturnType<Outlet["post"]> {
    const { correlationId } = original.properties;
    if (correlationId) letter.operation?.correlate(correlationId);
    const publication = andThen(letter.sealed, (sealed) => {
      const { properties, body } = publicationOf(sealed, letter.message, "", false, { correlationId });
      return { exchange: "", routingKey: replyTo, mandatory: false, properties, body, original };
    });
    return postLetter(this.#replies, { ...letter, bytes: 0 }, { publication });
  }
}

/** A result belongs to its request's flow. A request that has none begins one. */
function resultMessage(routingKey: string, payload: unknown, { id, correlationId }: ConsumableEvent<unknown>): Message {
  const flow = correlationId || id;
  const cause = correlationId !== id && correlationId ? id : "";
  // Headers cost more than the option, but take whatever text the request came with.
  if (!cause && /^[ -~]*$/.test(flow)) return { routingKey, payload, correlationId: flow };
  return { routingKey, payload, headers: { [CECorrelationID]: flow, "ce-causationid": cause || undefined } };
}
