import { Inbox, Outbox } from "hopline/postgres";
import { unique } from "../../../test/bus.js";

/** The service "orders", not yet started, with an outbox and a stream of its own. `sent` is all that has come on that. */
export async function writer(
  bus,
  db,
  { choice = { pool: db.pool }, outbox = {}, connection = {}, publisher = {} } = {},
) {
  const stream = unique("stream");
  const exchange = `${stream}.topic.exchange`;
  const orders = bus.service("orders", connection);
  const events = orders.addCustomStreamPublisher(stream, publisher);
  const channel = await bus.raw();
  await channel.assertExchange(exchange, "topic", { durable: true });
  const { queue } = await channel.assertQueue("", { exclusive: true });
  await channel.bindQueue(queue, exchange, "#");
  const sent = [];
  await channel.consume(queue, (message) => message && sent.push(message), { noAck: true });
  return {
    orders,
    events,
    stream,
    exchange,
    channel,
    sent,
    payloads: () => sent.map(({ content }) => JSON.parse(content)),
    outbox: new Outbox(orders, { ...choice, schema: db.schema, ...outbox }),
  };
}

/** A started service with an inbox around the handler. `send` publishes to it under a chosen id. */
export async function reader(
  bus,
  db,
  handler,
  {
    choice = { pool: db.pool },
    inbox = {},
    once = {},
    batch = undefined,
    consumer = {},
    connection = {},
    inboxes = 1,
  } = {},
) {
  const [name, stream] = [unique("billing"), unique("stream")];
  const billing = bus.service(name, { retry: { delaysMs: [] }, ...connection });
  // Taking turns, they meet in the database, as those of several processes do.
  const handlers = Array.from({ length: inboxes }, () =>
    new Inbox(billing, { ...choice, schema: db.schema, ...inbox })[batch ? "inBatches" : "once"](handler, {
      ...batch,
      ...once,
    }),
  );
  let count = 0;
  const inTurn = batch ? handlers[0] : (event, context) => handlers[count++ % inboxes](event, context);
  const seen = { done: 0, parked: [] };
  const use = async (message, next) => {
    const result = await next(message);
    seen.done++;
    return result;
  };
  billing.on("parked", ({ reason, error }) => seen.parked.push(`${reason}: ${error.message}`));
  const { queue } = billing.addCustomStreamConsumer(stream, "#", inTurn, { use, ...consumer });
  const events = billing.addCustomStreamPublisher(stream);
  await billing.start();
  const send = (id, payload: unknown = id, headers = {}) =>
    events.send({ routingKey: "Order.Created", payload, headers: { "ce-id": id, ...headers } });
  return { billing, name, stream, queue, events, seen, send };
}
