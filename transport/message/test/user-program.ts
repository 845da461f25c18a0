// Compiled and never run, by types.test.ts. After each directive stands what the compiler has to say of the next line.
import { toStandardJsonSchema } from "@valibot/to-json-schema";
import {
  Connection,
  type ConsumableEvent,
  defineEvent,
  defineRequest,
  type EventHandler,
  Publisher,
  type ReceivedEvent,
  type RequestPublisher,
  type RequestResponseEventHandler,
  WithoutPublisherConfirms,
} from "hopline";
import * as v from "valibot";
import { z } from "zod";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
/** `typeOf(value).is<T>(true)` compiles only if the type is exactly `T`; `any` is no other type. */
declare function typeOf<Actual>(value: Actual): { is<Expected>(same: Same<Actual, Expected>): void };

// @ts-expect-error Argument of type 'true' is not assignable to parameter of type 'false'
typeOf(JSON.parse("1")).is<number>(true);

type Order = { orderId: string };
type Invoice = { total: number };
declare const order: Order;
declare const someKey: string;
const conn = new Connection({ url: "amqp://localhost", serviceName: "shop" });

const Created = defineEvent("Order.Created", z.object({ orderId: z.string() }));
const Cancelled = defineEvent("Order.Cancelled", v.object({ reason: v.string() }));
const Described = defineEvent("Order.Noted", toStandardJsonSchema(v.object({ note: v.string() })));
const Ticked = defineEvent("Clock.Ticked", z.void());
const Day = z.iso.date().transform((day) => new Date(day));
const Due = defineEvent("Order.Due", z.object({ on: Day, tries: z.number().default(0) }));
const Generate = defineRequest("Invoice.Generate", {
  request: z.object({ orderId: z.string() }),
  response: z.object({ total: z.number() }),
});
const NextDay = defineRequest("Day.Next", { request: Day, response: Day });
const Forget = defineRequest("Invoice.Forget", { request: v.string(), response: v.void() });

// @ts-expect-error is not assignable to parameter of type 'StandardSchema
defineEvent("Order.Created", JSON.parse);

// Plain keys, as gomessaging programs write them.

const plain = conn.addEventPublisher();
await plain.publish("Anything", order, { tenant: "a" });
await plain.publish(someKey, null);
await plain.send({ routingKey: someKey, payload: 1, delayMs: 5 });

const made = new Publisher(WithoutPublisherConfirms());
await conn.addEventPublisher(made).publish(someKey, order);
const publishers: Publisher[] = [
  // A stand-in, as a user's unit test makes one.
  { publish: async () => {}, send: async () => ({ id: "1" }) },
  new Publisher(),
  new Publisher({ publisherConfirms: false }),
  conn.addEventPublisher(WithoutPublisherConfirms()),
  conn.addCustomStreamPublisher("audit", new Publisher()),
  conn.addServiceRequestPublisher("billing", made),
  conn.addQueuePublisher("jobs"),
  conn.addEventPublisher({ routingKeys: [someKey] }),
  conn.addEventPublisher({ routingKeys: ["Order.Created"] }),
  conn.addEventPublisher({ routingKeys: [Created, "Order.Lost"] }),
];
await publishers[0]?.publish(someKey, order);

conn.addEventConsumer("Order.*", ({ payload }) => typeOf(payload).is<unknown>(true));
conn.addEventConsumer<Order>("Order.*", async ({ payload }) => typeOf(payload).is<Order>(true));
conn.addEventConsumer<Order>(["A", "B"], () => {}, { orderBy: ({ payload }) => payload.orderId });
conn.addCustomStreamConsumer<Order>("audit", "#", ({ payload }) => typeOf(payload).is<Order>(true));
conn.addQueueConsumer<Order>("jobs", "#", ({ payload }) => typeOf(payload).is<Order>(true));
conn.addServiceResponseConsumer<Invoice>("billing", "A", ({ payload }) => typeOf(payload).is<Invoice>(true));
conn.addServiceRequestConsumer<Order, Invoice>("A", async ({ payload }) => ({ total: payload.orderId.length }));
conn.addServiceRequestConsumer("A", () => {});
// @ts-expect-error Type 'string' is not assignable to type 'number'
conn.addServiceRequestConsumer<Order, Invoice>("A", ({ payload }) => ({ total: payload.orderId }));

declare const onOrder: EventHandler<Order>;
declare const toInvoice: RequestResponseEventHandler<Order, Invoice>;
conn.addEventConsumer("A", onOrder, { orderBy: ({ payload }) => payload.orderId });
conn.addEventConsumer(["A", "B"], onOrder);
conn.addEventConsumer([someKey].concat("B"), onOrder);
conn.addEventConsumer("A", async (event: ConsumableEvent<Order>): Promise<void> => void event);
conn.addServiceResponseConsumer("billing", "A", onOrder);
conn.addServiceRequestConsumer("A", toInvoice);
await conn.publishServiceResponse("shop", someKey, order);

// Contracts at the sender.

await plain.publish(Created, order);
await plain.publish(Due, { on: "2030-01-01" });
await plain.publish(Ticked, undefined);
await plain.publish(Described, { note: "" });
// @ts-expect-error Type 'number' is not assignable to type 'string'
await plain.publish(Created, { orderId: 1 });
// @ts-expect-error Property 'reason' is missing
await plain.send({ routingKey: Cancelled, payload: {} });
// @ts-expect-error Type 'Date' is not assignable to type 'string'
await plain.publish(Due, { on: new Date() });
// @ts-expect-error 'noet' does not exist in type '{ note: string; }'
await plain.publish(Described, { noet: "" });

const limited = conn.addEventPublisher({ routingKeys: [Created, Cancelled, "Order.Lost"] });
await limited.publish(Created, order);
await limited.publish("Order.Cancelled", { reason: "late" });
await limited.publish("Order.Lost", 7);
// @ts-expect-error Argument of type '"Order.Craeted"' is not assignable
await limited.publish("Order.Craeted", order);
// @ts-expect-error Argument of type 'string' is not assignable
await limited.publish(someKey, order);
// @ts-expect-error Argument of type 'EventContract<"Order.Due"
await limited.publish(Due, { on: "2030-01-01" });
// @ts-expect-error Property 'reason' is missing in type 'Order'
await limited.publish("Order.Cancelled", order);
// @ts-expect-error Type '"B"' is not assignable to type '"A"'
await conn.addQueuePublisher("jobs", new Publisher({ routingKeys: ["A"] })).send({ routingKey: "B", payload: 1 });

const annotated: Publisher<typeof Created> = conn.addEventPublisher({ routingKeys: [Created] });
await annotated.publish("Order.Created", order);

// Contracts at the receiver.

conn.addEventConsumer(Created, ({ payload }) => typeOf(payload).is<Order>(true));
conn.addEventConsumer(Created, onOrder, { orderBy: ({ payload }) => payload.orderId });
conn.addEventConsumer(Due, ({ payload }) => typeOf(payload).is<{ on: Date; tries: number }>(true));
conn.addQueueConsumer("jobs", Described, ({ payload }) => typeOf(payload).is<{ note: string }>(true));
conn.addEventConsumer([Created, Cancelled], ({ payload }) => typeOf(payload).is<Order | { reason: string }>(true));
conn.addEventConsumer([Created, "Order.Lost"], ({ payload }) => typeOf(payload).is<unknown>(true));
// @ts-expect-error Property 'orderID' does not exist on type '{ orderId: string; }'. Did you mean 'orderId'?
conn.addEventConsumer(Created, ({ payload }) => payload.orderID);
// @ts-expect-error Property 'orderId' is missing in type '{ reason: string; }'
conn.addEventConsumer(Cancelled, onOrder);

// Under a list, the type narrows the payload.

conn.addEventConsumer([Created, Cancelled], (event) => {
  typeOf(event.type).is<"Order.Created" | "Order.Cancelled">(true);
  if (event.type === "Order.Created") typeOf(event.payload).is<Order>(true);
  else typeOf(event.payload).is<{ reason: string }>(true);
});
const listed = [Created, Cancelled, Due];
conn.addQueueConsumer("jobs", listed, ({ type, payload }) => type === "Order.Due" && typeOf(payload.on).is<Date>(true));
conn.addCustomStreamConsumer("audit", [Created, "Order.Lost"], ({ type, payload }) =>
  type === Created.routingKey ? typeOf(payload).is<Order>(true) : typeOf(payload).is<unknown>(true),
);
conn.addEventConsumer([Created, Cancelled], () => {}, {
  orderBy: (event) => (event.type === "Order.Created" ? event.payload.orderId : event.payload.reason),
});
conn.addEventConsumer([Created, Cancelled], (event: ConsumableEvent<Order | { reason: string }>) => event);
conn.addEventConsumer([Created, Cancelled], (event: ReceivedEvent<[typeof Created, typeof Cancelled]>) => event);
conn.addServiceResponseConsumer("billing", [Generate, NextDay], ({ type, payload }) =>
  type === "Day.Next" ? typeOf(payload).is<Date>(true) : typeOf(payload).is<Invoice>(true),
);
conn.addServiceRequestConsumer([Generate, Forget], (event) =>
  event.type === "Invoice.Generate" ? { total: event.payload.orderId.length } : undefined,
);
// A pattern may bring any type, and so stays in every branch.
conn.addEventConsumer(
  [Created, defineEvent("Clock.*", z.number())],
  ({ type, payload }) => type === "Order.Created" && typeOf(payload).is<Order | number>(true),
);
conn.addEventConsumer(Created, ({ type }) => typeOf(type).is<string>(true));
conn.addEventConsumer([Created], ({ type }) => typeOf(type).is<string>(true));
conn.addEventConsumer(["A", "B"], ({ type }) => typeOf(type).is<string>(true));
// @ts-expect-error This comparison appears to be unintentional
conn.addEventConsumer([Created, Cancelled], ({ type }) => type === "Order.Craeted");
// @ts-expect-error Property 'reason' does not exist on type '{ orderId: string; }'
conn.addEventConsumer([Created, Cancelled], (event) => event.type === "Order.Created" && event.payload.reason);

conn.addExternalConsumer<Order>({ queue: "old" }, "#", ({ payload }) => typeOf(payload).is<Order>(true));
conn.addExternalConsumer({ queue: "old" }, Created, ({ payload }) => typeOf(payload).is<Order>(true));
// @ts-expect-error Property 'type' is missing
conn.addExternalPublisher({ exchange: "old" });

// Requests.

const billing = conn.addServiceRequestPublisher("billing");
typeOf(await billing.request("A", order)).is<unknown>(true);
typeOf(await billing.request<Invoice>("A", order, { timeoutMs: 5 })).is<Invoice>(true);
typeOf(await billing.request(Generate, order)).is<Invoice>(true);
typeOf(await billing.request(NextDay, "2030-01-01")).is<Date>(true);
// @ts-expect-error Type 'number' is not assignable to type 'string'
await billing.request(Generate, { orderId: 1 });
// @ts-expect-error Property 'request' does not exist
await plain.request("A", order);

const known = conn.addServiceRequestPublisher("billing", { routingKeys: [Generate, "Ping"] });
typeOf(await known.request("Invoice.Generate", order)).is<Invoice>(true);
typeOf(await known.request<number>("Ping", null)).is<number>(true);
// @ts-expect-error Argument of type '"Pong"' is not assignable
await known.request("Pong", null);
// @ts-expect-error Property 'orderId' is missing
await known.request("Invoice.Generate", {});
const callers: RequestPublisher[] = [billing, conn.addServiceRequestPublisher("billing", { routingKeys: [Generate] })];
await callers[0]?.request(Generate, order);

conn.addServiceRequestConsumer(Generate, toInvoice);
conn.addServiceRequestConsumer(Generate, async ({ payload }) => ({ total: payload.orderId.length }));
conn.addServiceRequestConsumer(NextDay, ({ payload }) => payload.toISOString().slice(0, 10));
conn.addServiceRequestConsumer(Forget, async () => {});
// @ts-expect-error Type 'string' is not assignable to type 'number'
conn.addServiceRequestConsumer(Generate, () => ({ total: "1" }));
// @ts-expect-error Type 'Date' is not assignable to type 'string
conn.addServiceRequestConsumer(NextDay, ({ payload }) => payload);

conn.addServiceResponseConsumer("billing", Generate, ({ payload }) => typeOf(payload).is<Invoice>(true));
conn.addServiceResponseConsumer("billing", [Generate, Created], (e) => typeOf(e.payload).is<Invoice | Order>(true));
await conn.publishServiceResponse("shop", Generate, { total: 1 });
await conn.publishServiceResponse("shop", Created, order);
// @ts-expect-error Property 'total' is missing in type 'Order'
await conn.publishServiceResponse("shop", Generate, order);
