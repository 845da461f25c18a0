import type { ExternalContextCreator } from "@nestjs/core";
import type { ConsumableEvent, ConsumeMiddleware, Handler, HandlerContext, InboundMessage } from "hopline";
import { batchOptionsOf } from "./batches.js";
import { type EnhancedMethod, enhancerFor, type Target } from "./enhanced-method.js";
import { afterFilter, type Step } from "./failures.js";
import type { FoundHandler } from "./handlers.js";
import { isSingleton, resolveFor, resultOf } from "./internals.js";
import { argumentsFor, type MessageArguments } from "./message-context.js";
import type { Wrappers } from "./once.js";
import type { RunningMethods } from "./running-methods.js";

type Enhanced = EnhancedMethod & Target;

/** One message's way through Nest. */
interface Attempt {
  readonly message: InboundMessage;
  readonly next: Parameters<ConsumeMiddleware>[1];
  readonly enhanced: Enhanced;
  step: Step;
  /** An interceptor may end it before the method has begun, or while that still runs. */
  outcome?: "succeeded" | "failed";
}

/**
 * Calls a decorated method for each message. Nest's guards, interceptors, pipes and filters are middleware to hopline, and
 * the method is the handler. So a method that an interceptor has given up on keeps its `orderBy` key until it ends.
 */
export class MethodCaller {
  readonly handler: Handler<unknown>;
  readonly #found: FoundHandler;
  readonly #takesBatches: boolean;
  readonly #running: RunningMethods;
  readonly #wrappers: Wrappers;
  readonly #enhance: (target: Target) => EnhancedMethod;
  readonly #attempts = new WeakMap<HandlerContext, Attempt>();
  readonly #calls = new WeakMap<ConsumableEvent<unknown>, () => Promise<unknown>>();
  #singleton: Enhanced | undefined;

  constructor(creator: ExternalContextCreator, found: FoundHandler, running: RunningMethods, wrappers: Wrappers) {
    const batches = batchOptionsOf(found);
    this.#found = found;
    this.#running = running;
    this.#wrappers = wrappers;
    this.#takesBatches = batches !== undefined;
    this.handler = batches
      ? wrappers.inBatches((events, context) => {
          const call = (): Promise<unknown> => this.#call(found.wrapper.instance, [events, context]);
          return running.track(() => context.signal.aborted, call);
        }, batches)
      : (event) => this.#calls.get(event)?.();
    this.#enhance = enhancerFor(creator, found, (...args) => this.#proceed(args));
  }

  /** It must come last, straight before {@link handler}. */
  readonly middleware: ConsumeMiddleware = async (message, next) => {
    const args = argumentsFor(message);
    const enhanced = this.#singleton ?? (await this.#enhancedFor(message.event));
    const attempt: Attempt = { message, next, enhanced, step: "guards" };
    this.#attempts.set(args[1], attempt);
    try {
      const result = await enhanced.guard(...args);
      attempt.outcome = "succeeded";
      return result;
    } catch (thrown) {
      attempt.outcome = "failed";
      const failure = { thrown, step: attempt.step, handler: this.#found.name, logger: message.logger };
      return await afterFilter(failure, enhanced.filter(thrown, args));
    }
  };

  async #enhancedFor(event: ConsumableEvent<unknown>): Promise<Enhanced> {
    const { wrapper } = this.#found;
    const target = isSingleton(wrapper) ? { instance: wrapper.instance } : await resolveFor(this.#found, event);
    const enhanced = { ...target, ...this.#enhance(target) };
    if (isSingleton(wrapper)) this.#singleton = enhanced;
    return enhanced;
  }

  /** What the interceptors wrap. */
  async #proceed(args: MessageArguments): Promise<unknown> {
    const attempt = this.#attempts.get(args[1]) as Attempt;
    const { message, next, enhanced } = attempt;
    attempt.step = "pipes";
    const values = await enhanced.pipe(...args);
    attempt.step = "method";
    if (attempt.outcome === "failed") return undefined;
    if (this.#takesBatches) return await next({ ...message, event: values[0] as ConsumableEvent<unknown> });
    const event = { ...message.event };
    const isAbandoned = (): boolean => attempt.outcome !== undefined || message.signal.aborted;
    const call = async (): Promise<unknown> =>
      this.#wrappers.around(event, args[1], () => this.#call(enhanced.instance, values));
    this.#calls.set(event, () => this.#running.track(isAbandoned, call));
    return await next({ ...message, event });
  }

  /** The method is looked up each time, so that a test can spy on it. */
  async #call(instance: object, values: unknown[]): Promise<unknown> {
    return await resultOf(await Reflect.apply(Reflect.get(instance, this.#found.mark.method), instance, values));
  }
}
