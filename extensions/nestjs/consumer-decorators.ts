import type {
  ConsumerOptions,
  ExternalSource,
  ReceivedEvent,
  ReceivedPayload,
  ReceivedResponse,
  ReceivedResponseEvent,
  RequestConsumerOptions,
  SentResult,
  Subscription,
} from "hopline";
import { markingAs } from "./consumer-marks.js";
import type { OnConnection } from "./options.js";

/** A result, a promise of one, or an RxJS `Observable` whose last value is one. */
export type MethodResult<Result> =
  Result | PromiseLike<Result> | { forEach(next: (value: Result) => void): Promise<void> };

/**
 * Under a contract, a method's first parameter takes the event, or with `@InBatches` a list of them. The compiler
 * cannot see a parameter's decorator, so a method that took the payload there would compile without
 * `@MessagePayload()`, and get the event.
 */
export type ConsumerMethod<Event extends { payload: unknown }, Result> = unknown extends Event["payload"]
  ? (...parameters: never[]) => MethodResult<Result>
  :
      | ((event: Event, ...others: never[]) => MethodResult<Result>)
      | ((events: Event[], ...others: never[]) => MethodResult<Result>);

/**
 * Makes a method of a provider or controller the handler of such events. A method may have several. One that returns
 * acknowledges its message, and one that throws has it retried.
 *
 * A guard's refusal parks the message as `forbidden`, and a pipe's 400 or 422 as `invalid-payload`.
 *
 * It has no effect in a module that `LazyModuleLoader` loads, since Nest calls no hook there.
 */
export type ConsumerDecorator<Event extends { payload: unknown }, Result = unknown> = <
  Method extends ConsumerMethod<Event, Result>,
>(
  target: object,
  name: string,
  descriptor: TypedPropertyDescriptor<Method>,
) => void;

/** Handles events of the default stream, as `addEventConsumer` does. */
export function EventConsumer<T = unknown, const Keys extends Subscription = string | readonly string[]>(
  routingKey: Keys,
  options?: NoInfer<ConsumerOptions<ReceivedPayload<Keys, T>, ReceivedEvent<Keys, T>>> & OnConnection,
): ConsumerDecorator<ReceivedEvent<Keys, T>> {
  return markingAs("EventConsumer", routingKey, options, (connection, ...rest) => connection.addEventConsumer(...rest));
}

/** Handles events of a named stream, as `addCustomStreamConsumer` does. */
export function CustomStreamConsumer<T = unknown, const Keys extends Subscription = string | readonly string[]>(
  stream: string,
  routingKey: Keys,
  options?: NoInfer<ConsumerOptions<ReceivedPayload<Keys, T>, ReceivedEvent<Keys, T>>> & OnConnection,
): ConsumerDecorator<ReceivedEvent<Keys, T>> {
  return markingAs("CustomStreamConsumer", routingKey, options, (connection, ...rest) =>
    connection.addCustomStreamConsumer(stream, ...rest),
  );
}

/** Handles requests to this service, as `addServiceRequestConsumer` does. What the method returns is sent back. */
export function RequestConsumer<T = unknown, R = unknown, const Keys extends Subscription = string | readonly string[]>(
  routingKey: Keys,
  options?: NoInfer<RequestConsumerOptions<ReceivedPayload<Keys, T>, ReceivedEvent<Keys, T>>> & OnConnection,
): ConsumerDecorator<ReceivedEvent<Keys, T>, SentResult<Keys, R>> {
  return markingAs("RequestConsumer", routingKey, options, (connection, ...rest) =>
    connection.addServiceRequestConsumer(...rest),
  );
}

/** Handles the responses to requests that were sent with `publish`, as `addServiceResponseConsumer` does. */
export function ResponseConsumer<T = unknown, const Keys extends Subscription = string | readonly string[]>(
  targetService: string,
  routingKey: Keys,
  options?: NoInfer<ConsumerOptions<ReceivedResponse<Keys, T>, ReceivedResponseEvent<Keys, T>>> & OnConnection,
): ConsumerDecorator<ReceivedResponseEvent<Keys, T>> {
  return markingAs("ResponseConsumer", routingKey, options, (connection, ...rest) =>
    connection.addServiceResponseConsumer(targetService, ...rest),
  );
}

/** Handles what queue publishers send to a queue, as `addQueueConsumer` does. */
export function QueueConsumer<T = unknown, const Keys extends Subscription = string | readonly string[]>(
  queue: string,
  routingKey: Keys,
  options?: NoInfer<ConsumerOptions<ReceivedPayload<Keys, T>, ReceivedEvent<Keys, T>>> & OnConnection,
): ConsumerDecorator<ReceivedEvent<Keys, T>> {
  return markingAs("QueueConsumer", routingKey, options, (connection, ...rest) =>
    connection.addQueueConsumer(queue, ...rest),
  );
}

/** Handles the messages of a queue outside gomessaging's names, as `addExternalConsumer` does. */
export function ExternalConsumer<
  T = unknown,
  R = unknown,
  const Keys extends Subscription = string | readonly string[],
>(
  source: ExternalSource,
  routingKey: Keys,
  options?: NoInfer<ConsumerOptions<ReceivedPayload<Keys, T>, ReceivedEvent<Keys, T>>> & OnConnection,
): ConsumerDecorator<ReceivedEvent<Keys, T>, SentResult<Keys, R>> {
  return markingAs("ExternalConsumer", routingKey, options, (connection, ...rest) =>
    connection.addExternalConsumer(source, ...rest),
  );
}
