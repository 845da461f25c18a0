// Compiled and never run, by migration-types.test.ts. The lines that end in `// new` do not compile against the first
// release, and all the others do.
import {
  Connection,
  type ConsumableEvent,
  type ConsumerOptions,
  defineEvent,
  type EventHandler,
  type HandlerContext,
  Publisher,
  type ReceivedPayload,
  type RequestConsumerOptions,
  type RequestResponseEventHandler,
  type Subscription,
  WithoutPublisherConfirms,
} from "hopline";
import { z } from "zod";

type Order = { orderId: string };
const conn = new Connection({ url: "amqp://localhost", serviceName: "shop" });
const Created = defineEvent("Order.Created", z.object({ orderId: z.string() }));
declare const event: ConsumableEvent<Order>;
declare const context: HandlerContext;
declare const onOrder: EventHandler<Order>;
declare const price: RequestResponseEventHandler<Order, number>;
declare function plain(event: ConsumableEvent<Order>): Promise<void>;
declare function withContext(event: ConsumableEvent<Order>, context: HandlerContext): Promise<void>;
declare const options: ConsumerOptions;
declare const ordered: ConsumerOptions<Order>;

// Options for any payload, with a handler for one.

conn.addEventConsumer("A", onOrder, options); // new
conn.addEventConsumer(["A", "B"], plain, options); // new
conn.addEventConsumer("A", async (typed: ConsumableEvent<Order>) => void typed, options); // new
conn.addCustomStreamConsumer("audit", "A", onOrder, options); // new
conn.addServiceRequestConsumer("A", price, options);
conn.addServiceResponseConsumer("billing", "A", onOrder, options); // new
conn.addQueueConsumer("jobs", "A", onOrder, options); // new
conn.addExternalConsumer({ queue: "old" }, "A", price, options); // new
conn.addEventConsumer("A", onOrder, { ...options, queueSuffix: "b" });
export function subscribe<T>(key: string, handler: EventHandler<T>, given?: ConsumerOptions): void {
  conn.addEventConsumer(key, handler, given); // new
  conn.addEventConsumer<T>(key, handler, given);
  conn.addEventConsumer(key, handler, { orderBy: (read) => String(handler(read, context)) });
  conn.addEventConsumer<T>(key, handler, { orderBy: (read) => String(handler(read, context)) });
}

conn.addEventConsumer(Created, onOrder, options);
conn.addEventConsumer(Created, () => {}, { orderBy: ({ payload }) => payload.orderId });
conn.addEventConsumer("A", () => {}, { orderBy: ({ id }) => id, retry: "forever" });
conn.addEventConsumer("A", ({ payload }) => payload.orderId, ordered);
conn.addEventConsumer("A", ({ payload }) => payload.orderId, { orderBy: (typed: ConsumableEvent<Order>) => typed.id });
conn.addEventConsumer("A", onOrder, { orderBy: ({ payload }) => payload.orderId });
conn.addEventConsumer<unknown>("A", () => {}, ordered);
conn.addServiceRequestConsumer("A", price, ordered satisfies RequestConsumerOptions<Order>);
export const shared: ConsumerOptions[] = [options, ordered];
// @ts-expect-error
conn.addEventConsumer("A", onOrder, { orderBy: ({ payload }) => payload.missing });
// @ts-expect-error
conn.addEventConsumer("A", onOrder, { orderBy: {} });
// @ts-expect-error
conn.addEventConsumer("A", onOrder, {} as ConsumerOptions<{ total: number }>);

export class Traced extends Connection {
  override addEventConsumer<T = unknown, const Keys extends Subscription = string | readonly string[]>(
    key: Keys,
    handler: EventHandler<ReceivedPayload<Keys, T>>,
    given?: ConsumerOptions<ReceivedPayload<Keys, T>>,
  ) {
    super.addEventConsumer<T, Keys>(key, handler, { orderBy: ({ id }) => id });
    super.addEventConsumer(key, handler, { orderBy: ({ id }) => id });
    return super.addEventConsumer(key, handler, given);
  }
}
export const forwarded = (...all: Parameters<Connection["addEventConsumer"]>) => conn.addEventConsumer(...all);

// A handler that the program calls itself.

await onOrder(event); // new
export const total: number = await price(event); // new
export const logged: EventHandler<Order> = async (given) => await onOrder(given); // new
export const unary: (event: ConsumableEvent<Order>) => unknown = onOrder; // new

await onOrder(event, context);
export const typed: EventHandler<Order> = ({ payload }, { attempt, signal }) => [payload.orderId, attempt, signal];
export const status: RequestResponseEventHandler<Order, "paid" | "late"> = (_, { attempt }) =>
  attempt > 1 ? "late" : "paid";
export const later: RequestResponseEventHandler<Order, { is: "paid" }> = async () => ({ is: "paid" });
export const handlers: EventHandler<Order>[] = [plain, withContext, price, (...all) => onOrder(...all)];
export const spread = (...all: Parameters<EventHandler<Order>>) => withContext(...all);
conn.addEventConsumer<Order>("A", (...all) => withContext(...all));
// @ts-expect-error
onOrder(event, 1);
// @ts-expect-error
export const mistyped: EventHandler<unknown> = plain;

// The names that were missing.

export const consuming: import("hopline").QueueConsumerOptions = { legacySupport: true, onError: () => {} }; // new
export const confirms = new Publisher(WithoutPublisherConfirms()).publisherConfirms === false; // new
export const standIn: Publisher = { publish: async () => {}, send: async () => ({ id: "1" }) };
