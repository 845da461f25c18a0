import type { Connection, Consumer, Handler, RequestConsumerOptions, Subscription } from "hopline";
import { markAsEntryPoint } from "./internals.js";
import type { OnConnection } from "./options.js";

type AddConsumer = (
  connection: Connection,
  routingKey: Subscription,
  handler: Handler<unknown>,
  options: RequestConsumerOptions,
) => Consumer;

/** One use of a consumer decorator. Nothing in it has been checked. */
export interface ConsumerMark {
  /** Such as `"@EventConsumer"`. */
  readonly decorator: string;
  /** The prototype that has the method. */
  readonly owner: object;
  readonly method: string;
  readonly routingKey: Subscription;
  readonly options: (RequestConsumerOptions & OnConnection) | undefined;
  readonly add: AddConsumer;
  /** Why no application can ever call it. */
  readonly misplacement?: string;
}

/** Kept here and not on the method, which a decorator further out may replace. */
const marksByOwner = new WeakMap<object, ConsumerMark[]>();
/** The marks that no application has provided a class for. */
const unprovided = new Set<ConsumerMark>();

/** A decorator that notes its use. A wrong one fails the start, where every fault is listed at once. */
export function markingAs(
  name: string,
  routingKey: Subscription,
  options: object | undefined,
  add: AddConsumer,
): (target: object, method: string, descriptor: PropertyDescriptor) => void {
  return (target, method, descriptor) => {
    const owner: object = typeof target === "function" ? target.prototype : target;
    const misplacement = misplacementOf(target, descriptor);
    const mark = { decorator: `@${name}`, owner, method, routingKey, options, add, misplacement };
    const marks = marksByOwner.get(owner) ?? [];
    // In the order of the source, where the decorators of one method are applied from the last to the first.
    const below = marks.findIndex((other) => other.method === method);
    marksByOwner.set(owner, marks.toSpliced(below < 0 ? marks.length : below, 0, mark));
    unprovided.add(mark);
    markAsEntryPoint(owner.constructor);
  };
}

/** The marks of a class and of those that it extends. A method that is decorated again loses its inherited ones. */
export function marksOf(prototype: object | null): ConsumerMark[] {
  if (!prototype) return [];
  const own = marksByOwner.get(prototype) ?? [];
  const isKept = ({ method }: ConsumerMark): boolean => !own.some((mark) => mark.method === method);
  return [...marksOf(Object.getPrototypeOf(prototype)).filter(isKept), ...own];
}

/** Notes that an application provides this class, and with it those that it extends. */
export function noteProvided(prototype: object | null): void {
  if (!prototype) return;
  for (const mark of marksByOwner.get(prototype) ?? []) unprovided.delete(mark);
  noteProvided(Object.getPrototypeOf(prototype));
}

export function unprovidedMarks(): ConsumerMark[] {
  return [...unprovided];
}

/** Such as `"Billing.onOrder"`. */
export function nameOf(prototype: object, method: string | undefined): string {
  return method === undefined ? prototype.constructor.name : `${prototype.constructor.name}.${String(method)}`;
}

function misplacementOf(target: object, descriptor: PropertyDescriptor | undefined): string | undefined {
  if (typeof descriptor?.value !== "function") return "It belongs on a method, and this is none.";
  return typeof target === "function" ? "Nest calls no static method. Make it one of the instance." : undefined;
}
