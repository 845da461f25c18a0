import type {
  ConsumableEvent,
  ErrorNotificationHandler,
  HandlerContext,
  NotificationHandler,
} from "../../spec/index.js";
import { andThen, type Eventually, isThenable } from "../base/eventually.js";
import type { Log } from "../base/logger.js";
import { toError } from "../base/thrown.js";
import type { Consumer } from "../message/consumer.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { TracedMessage } from "../telemetry/attributes.js";
import type { Operation } from "../telemetry/operation.js";
import type { Recorder } from "../telemetry/recorder.js";
import type { Telemetry } from "../telemetry/telemetry.js";
import { AttemptContext } from "./attempt-context.js";
import type { Batcher } from "./batcher.js";
import { MiddlewareRun } from "./middleware-run.js";
import type { OverdueHandlers } from "./overdue-handlers.js";
import type { Permits } from "./permits.js";
import type { Reading } from "./reader.js";
import type { Responder } from "./responder.js";
import type { Route } from "./route.js";
import type { UnackedDelivery } from "./unacked-delivery.js";

export interface HandlerRunnerNeeds {
  readonly responder: Responder | undefined;
  readonly overdue: OverdueHandlers;
  readonly telemetry: Telemetry;
  readonly recorder: Recorder | undefined;
  readonly onNotification: NotificationHandler | undefined;
  readonly onError: ErrorNotificationHandler | undefined;
  /** Middleware is given these two. */
  readonly logger: Log;
  consumer(): Consumer;
}

/** How an attempt has ended. */
export interface AttemptOutcome {
  readonly error?: Error;
  /** Resolves when a handler that middleware gave up on has ended. */
  readonly overrun?: Promise<void>;
  /** It never reached its batch, so it does not count, whatever its middleware has made of that. */
  readonly isWithdrawn?: boolean;
  /** Its span, which has ended. */
  readonly operation?: Operation;
}

/** An attempt under way. */
interface Attempt {
  readonly permits: Permits;
  readonly reading: Reading;
  /** Nothing unless someone is told how long it took. */
  readonly startedAt: number | undefined;
  readonly traced: TracedMessage | undefined;
  readonly operation: Operation | undefined;
  readonly run: MiddlewareRun | undefined;
  isWithdrawn: boolean;
}

/** Makes one attempt at a message: middleware, the handler and a request's result, within a span and the metrics. */
export class HandlerRunner {
  readonly #needs: HandlerRunnerNeeds;
  readonly #queue: QueuePlan;

  constructor(needs: HandlerRunnerNeeds, queue: QueuePlan) {
    this.#needs = needs;
    this.#queue = queue;
  }

  /** A message that could not be read fails its attempt without running. */
  attempt(permits: Permits, reading: Reading): Eventually<AttemptOutcome> {
    const { recorder, onNotification, onError, telemetry } = this.#needs;
    const startedAt = (recorder ?? onNotification ?? onError) ? performance.now() : undefined;
    const traced = telemetry.enabled ? this.#traced(permits.unacked, reading.event) : undefined;
    const isBatched = !reading.error && reading.route.batcher !== undefined;
    const operation = traced && (isBatched ? telemetry.processInBatch(traced) : telemetry.process(traced));
    const hasMiddleware = !reading.error && reading.route.pipeline.steps.consume.length > 0;
    const run = hasMiddleware ? new MiddlewareRun(permits) : undefined;
    const attempt: Attempt = { permits, reading, startedAt, traced, operation, run, isWithdrawn: false };
    return reading.error ? this.#outcomeOf(attempt, reading.error) : this.#run(attempt, reading.route);
  }

  #run(attempt: Attempt, route: Route): Eventually<AttemptOutcome> {
    const { permits, operation } = attempt;
    const { overdue } = this.#needs;
    const context = new AttemptContext(permits.unacked);
    const running = overdue.begin(permits);
    const end = (error?: Error): AttemptOutcome => {
      route.batcher?.onAttemptEnded(permits, error !== undefined);
      overdue.end(running);
      AttemptContext.end(context);
      return this.#outcomeOf(attempt, error);
    };
    let handling: Promise<unknown> | undefined;
    try {
      const result = operation
        ? operation.within(() => this.#handle(attempt, route, context))
        : this.#handle(attempt, route, context);
      if (isThenable(result)) handling = Promise.resolve(result);
    } catch (thrown) {
      handling = Promise.reject(thrown);
    }
    if (!handling) return end();
    return handling.then(
      () => end(),
      (thrown) => end(toError(thrown)),
    );
  }

  #handle(attempt: Attempt, route: Route, context: HandlerContext): unknown {
    const { responder, consumer, logger } = this.#needs;
    const { permits, reading, run } = attempt;
    const { event } = reading;
    const { pipeline, routingKey: pattern, batcher } = route;
    const handler = batcher ? joining(batcher, attempt) : route.handler;
    const result = run
      ? run.run(
          pipeline.steps.consume,
          {
            kind: this.#queue.carries,
            event,
            attempt: context.attempt,
            signal: context.signal,
            consumer: consumer(),
            pattern,
            logger,
          },
          handler,
        )
      : handler(event, context);
    return responder ? andThen(result, (value) => responder.respond(permits.unacked, route, event, value)) : result;
  }

  #outcomeOf(attempt: Attempt, error: Error | undefined): AttemptOutcome {
    const { permits, reading, startedAt, operation, run, isWithdrawn } = attempt;
    if (isWithdrawn && !permits.unacked.isAcknowledged) return { isWithdrawn };
    operation?.end(error);
    if (startedAt !== undefined && !run?.wasWithdrawn)
      this.#count(permits.unacked, reading, error, performance.now() - startedAt);
    return { error, overrun: run?.overrun, operation };
  }

  #count({ origin }: UnackedDelivery, reading: Reading, error: Error | undefined, durationMs: number): void {
    const { recorder, onNotification, onError } = this.#needs;
    const { deliveryInfo } = reading.event;
    if (!reading.error)
      recorder?.record(error ? "eventNack" : "eventAck", this.#queue.lastingName, origin.routingKey, durationMs);
    if (error) onError?.({ deliveryInfo, durationMs, source: "CONSUMER", error });
    else onNotification?.({ deliveryInfo, durationMs, source: "CONSUMER" });
  }

  #traced({ origin, delivery, channel, hasWaited }: UnackedDelivery, event: ConsumableEvent<unknown>): TracedMessage {
    const { exchange, routingKey } = origin;
    const { name, source } = this.#queue;
    return {
      address: channel.session.address,
      exchange,
      routingKey,
      queue: name,
      partition: channel.partition,
      ephemeralName: source.ephemeralName,
      deliveryTag: delivery.tag,
      isRepeat: hasWaited,
      conversationId: delivery.properties.correlationId,
      event,
      headers: event.deliveryInfo.headers,
    };
  }
}

/** The handler of a message that goes into a batch. */
function joining(batcher: Batcher, attempt: Attempt): Route["handler"] {
  const { permits, traced, run } = attempt;
  const onWithdrawn = (): void => {
    attempt.isWithdrawn = true;
  };
  // An attempt's own signal is costly, and says more than its channel's only where middleware has replaced it.
  return (event, given) =>
    batcher.join({ event, permits, traced, signal: run ? given.signal : permits.unacked.ended, onWithdrawn });
}
