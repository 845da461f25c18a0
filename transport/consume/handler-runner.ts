import type {
  ConsumableEvent,
  ErrorNotificationHandler,
  HandlerContext,
  NotificationHandler,
} from "../../spec/index.js";
import { andThen } from "../base/eventually.js";
import type { Log } from "../base/logger.js";
import { toError } from "../base/thrown.js";
import type { Consumer } from "../message/consumer.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { Recorder } from "../telemetry/recorder.js";
import type { Operation, Telemetry, TracedMessage } from "../telemetry/telemetry.js";
import { AttemptContext } from "./attempt-context.js";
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

/** Makes one attempt at a message: middleware, the handler and a request's result, within a span and the metrics. */
export class HandlerRunner {
  readonly #needs: HandlerRunnerNeeds;
  readonly #queue: QueuePlan;

  constructor(needs: HandlerRunnerNeeds, queue: QueuePlan) {
    this.#needs = needs;
    this.#queue = queue;
  }

  /** A message that could not be read fails its attempt without running. */
  async attempt(permits: Permits, reading: Reading): Promise<AttemptOutcome> {
    const { recorder, onNotification, onError, telemetry, overdue } = this.#needs;
    const { unacked } = permits;
    const { event } = reading;
    const startedAt = (recorder ?? onNotification ?? onError) ? performance.now() : undefined;
    const traced = telemetry.enabled ? this.#traced(unacked, event) : undefined;
    const batcher = reading.error ? undefined : reading.route.batcher;
    const operation = traced && (batcher ? telemetry.processInBatch(traced) : telemetry.process(traced));
    let { error } = reading;
    let run: MiddlewareRun | undefined;
    let isWithdrawn = false;
    if (!reading.error) {
      const { route } = reading;
      const context = new AttemptContext(unacked);
      const running = overdue.begin(permits);
      if (route.pipeline.steps.consume.length > 0) run = new MiddlewareRun(permits);
      const onWithdrawn = (): void => {
        isWithdrawn = true;
      };
      // An attempt's own signal is costly, and says more than its channel's only where middleware has replaced it.
      const handler: Route["handler"] = batcher
        ? (event, given) =>
            batcher.join({ event, permits, traced, signal: run ? given.signal : unacked.ended, onWithdrawn })
        : route.handler;
      try {
        await (operation
          ? operation.within(() => this.#handle(unacked, route, handler, event, context, run))
          : this.#handle(unacked, route, handler, event, context, run));
      } catch (thrown) {
        error = toError(thrown);
      }
      batcher?.onAttemptEnded(permits, error !== undefined);
      overdue.end(running);
      AttemptContext.end(context);
    }
    if (isWithdrawn && !unacked.isAcknowledged) return { isWithdrawn };
    operation?.end(error);
    if (startedAt !== undefined && !run?.wasWithdrawn)
      this.#count(unacked, reading, error, performance.now() - startedAt);
    return { error, overrun: run?.overrun, operation };
  }

  #handle(
    unacked: UnackedDelivery,
    route: Route,
    handler: Route["handler"],
    event: ConsumableEvent<unknown>,
    context: HandlerContext,
    run: MiddlewareRun | undefined,
  ): unknown {
    const { responder, consumer, logger } = this.#needs;
    const { pipeline, routingKey: pattern } = route;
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
    return responder ? andThen(result, (value) => responder.respond(unacked, route, event, value)) : result;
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
