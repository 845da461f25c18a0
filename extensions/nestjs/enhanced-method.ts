import type { ApplicationConfig, ContextId, ExternalContextCreator } from "@nestjs/core";
import { batchOptionsOf } from "./batches.js";
import type { FoundHandler } from "./handlers.js";
import {
  bodyKind,
  creatorFor,
  type DecoratedParameters,
  decoratedParametersOf,
  filtersOf,
  isSingleton,
  resultOf,
  unmadeEnhancers,
} from "./internals.js";
import { contextType, type MessageArguments } from "./message-context.js";
import { memberOf } from "./parameter-decorators.js";

/** The instance that handles a message, and its scope unless it is a singleton. */
export interface Target {
  readonly instance: object;
  readonly contextId?: ContextId;
}

/** What Nest puts around a method, in three steps that can be taken apart. */
export interface EnhancedMethod {
  /** Runs the guards, and then `inner` within the interceptors. */
  guard(...args: MessageArguments): Promise<unknown>;
  /** The method's arguments, after the pipes. */
  pipe(...args: MessageArguments): Promise<unknown[]>;
  /** What the filter for this exception returns, if there is one. */
  filter(exception: unknown, args: MessageArguments): Promise<unknown>;
}

type Callback = (...args: unknown[]) => unknown;

const parametersKey = "hopline:parameters";
const noParametersKey = "hopline:no-parameters";
const payloadReader = {
  exchangeKeyForValue: (_: number, property: unknown, [event]: MessageArguments) => memberOf(event.payload, property),
};

/** Returns what wraps a handler's method for one instance. Global enhancers are read only then. */
export function enhancerFor(
  shared: ExternalContextCreator,
  handler: FoundHandler,
  inner: (...args: MessageArguments) => unknown,
): (target: Target) => EnhancedMethod {
  const { prototype, mark, module, wrapper } = handler;
  const creator = creatorFor(shared, module);
  const decorated = decoratedParametersOf(prototype, mark.method);
  const takesEvent = !isDecorated(decorated, 0);
  const takesContext = !isDecorated(decorated, 1);
  // Pipes get the payload of an event that no decorator asks for.
  const parameters = takesEvent ? { ...decorated, [`${bodyKind}:0`]: { index: 0, pipes: [] } } : decorated;
  Reflect.defineMetadata(parametersKey, parameters, prototype.constructor, mark.method);
  const guarded = standIn(handler, inner as Callback);
  const collect = standIn(handler, (...values) => values);

  return (target) => {
    const wrap = (callback: Callback, key: string, isOuter: boolean): ReturnType<typeof creator.create> => {
      const { instance, contextId } = target;
      const steps = { guards: isOuter, interceptors: isOuter, filters: false };
      return creator.create(
        instance,
        callback,
        mark.method,
        key,
        payloadReader,
        contextId,
        wrapper.id,
        steps,
        contextType,
      );
    };
    const pipe = wrap(collect, parametersKey, false);
    const filter = filtersOf(creator, handler, target, guarded, contextType);
    return {
      guard: wrap(guarded, noParametersKey, true),
      async pipe(event, context): Promise<unknown[]> {
        const values: unknown[] = await pipe(event, context);
        if (takesEvent) values[0] = values[0] === event.payload ? event : { ...event, payload: values[0] };
        if (takesContext) values[1] = context;
        return values;
      },
      filter: async (exception, args) => resultOf(await filter(exception, args)),
    };
  };
}

/** Why Nest could not call this handler as it is written. */
export function faultOf(handler: FoundHandler, config: ApplicationConfig): string | undefined {
  const { prototype, mark } = handler;
  if (mark.misplacement) return mark.misplacement;
  const decorated = decoratedParametersOf(prototype, mark.method);
  const forHttp = Object.entries(decorated).find(([key]) => /^\d+:/.test(key) && !key.startsWith(`${bodyKind}:`));
  if (forHttp) {
    const choices = "@MessagePayload, @MessageHeaders, @MessageEvent or @MessageContext";
    return `Its parameter ${forHttp[1].index + 1} has a decorator for HTTP. Use ${choices}.`;
  }
  const [first] = Reflect.getMetadata("design:paramtypes", prototype, mark.method) ?? [];
  if (batchOptionsOf(handler)) {
    if (Object.keys(decorated).length > 0)
      return "With @InBatches it gets (events, context). Take the decorators off its parameters.";
    if (!isSingleton(handler.wrapper))
      return "With @InBatches it needs a singleton, since a request's scope is one message's.";
  } else if (!isDecorated(decorated, 0) && typeof first === "function" && first.name !== "Object") {
    const advice = `Put @MessagePayload() before it${first.name === "Array" ? ", or @InBatches() on the method" : ""}.`;
    return `Its first parameter gets the whole event, but has the type ${first.name}. ${advice}`;
  }
  const unmade = unmadeEnhancers(handler, config, [prototype.constructor, standIn(handler, () => {})], decorated);
  if (unmade.length === 0) return undefined;
  const advice = `List ${prototype.constructor.name} in providers by its class, and repeat on an overriding method what it inherits.`;
  return `Nest has not made ${unmade.join(" and ")} for it, and would run it without. ${advice}`;
}

function isDecorated(parameters: DecoratedParameters, index: number): boolean {
  return Object.values(parameters).some((parameter) => parameter.index === index);
}

/** Gives a callback the name and the metadata of the decorated method, and of one that overrides it. */
function standIn({ prototype, mark }: FoundHandler, callback: Callback): Callback {
  const named: Callback = (...args) => callback(...args);
  for (const method of [mark.owner, prototype].map((owner): object => Reflect.get(owner, mark.method))) {
    for (const key of Reflect.getMetadataKeys(method))
      Reflect.defineMetadata(key, Reflect.getMetadata(key, method), named);
  }
  return Object.defineProperty(named, "name", { value: mark.method });
}
