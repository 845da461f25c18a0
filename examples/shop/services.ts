import { Connection } from "hopline";
import { type Basket, OrderPaid, OrderPlaced, ParcelShipped, ReserveStock, SendEmail } from "./contracts.js";

// Four services that would each be a process of their own. None is started here, so their topology needs no broker:
//   hopline export dist/examples/shop/services.js

export const logger = { debug() {}, info() {}, warn() {}, error: console.error };

function service(name: string): Connection {
  return new Connection({
    url: process.env.RABBITMQ_URL || "amqp://localhost",
    serviceName: `demo-${name}`,
    startTimeoutMs: 10_000,
    logger,
  });
}

/** The broker removes the demo's queues ten seconds after it ends. */
const queue = { expiresMs: 10_000 };

// The storefront takes orders, and keeps the customer informed.

export const storefront = service("storefront");
const stock = storefront.addServiceRequestPublisher("demo-warehouse", { routingKeys: [ReserveStock] });
const orders = storefront.addEventPublisher({ routingKeys: [OrderPlaced] });
const emails = storefront.addQueuePublisher("demo-emails", { routingKeys: [SendEmail] });

export async function checkOut(basket: Basket): Promise<void> {
  const { totalCents } = await stock.request(ReserveStock, { sku: basket.sku, quantity: basket.quantity });
  await orders.publish(OrderPlaced, { ...basket, totalCents });
}

storefront.addEventConsumer(
  OrderPaid,
  ({ payload }) => emails.publish(SendEmail, { to: payload.email, subject: `Receipt for ${payload.orderId}` }),
  { queue },
);

storefront.addCustomStreamConsumer(
  "demo-tracking",
  ParcelShipped,
  ({ payload }) => {
    const day = payload.arrives.toLocaleDateString("en", { weekday: "long", timeZone: "UTC" });
    return emails.publish(SendEmail, { to: payload.email, subject: `Arriving on ${day}` });
  },
  { queue },
);

// Billing charges the card, through a gateway that never answers the first time.

export const billing = service("billing");
const payments = billing.addEventPublisher({ routingKeys: [OrderPaid] });

billing.addEventConsumer(
  OrderPlaced,
  async ({ payload: { orderId, email } }, { attempt }) => {
    if (attempt === 1) throw new Error("the card gateway timed out");
    await payments.publish(OrderPaid, { orderId, email });
  },
  { queue, retry: { delaysMs: [1000, 5000] }, orderBy: ({ payload }) => payload.orderId },
);

// The warehouse reserves stock, and ships what has been paid for.

export const warehouse = service("warehouse");
const tracking = warehouse.addCustomStreamPublisher("demo-tracking", { routingKeys: [ParcelShipped] });

warehouse.addServiceRequestConsumer(ReserveStock, ({ payload }) => ({ totalCents: payload.quantity * 1250 }), {
  queue,
});

warehouse.addEventConsumer(
  OrderPaid,
  ({ payload }) => {
    const inTwoDays = new Date(Date.now() + 2 * 24 * 60 * 60 * 1000);
    return tracking.publish(ParcelShipped, { email: payload.email, arrives: inTwoDays.toISOString().slice(0, 10) });
  },
  { queue },
);

// The mailer works through a queue of emails. More replicas would share them.

export const mailer = service("mailer");
export const sentEmails: { to: string; subject: string }[] = [];

mailer.addQueueConsumer("demo-emails", SendEmail, ({ payload }) => sentEmails.push(payload), { queue });
