import assert from "node:assert/strict";
import * as first from "hopline";
import * as second from "second-copy";
import { gzip } from "second-copy/codecs";

assert.notEqual(first.HoplineError, second.HoplineError);
assert.ok(new second.RetryError("later") instanceof first.RetryError);
assert.ok(!(new second.RetryError("later") instanceof first.PermanentError));
assert.throws(() => new second.Connection({}), first.HoplineError);
// An extension imports "hopline" by name. That must lead to its own copy, whatever the folder is called.
assert.throws(
  () => gzip({ level: 0 }),
  (error) => error.constructor === second.HoplineError,
);

const connection = new first.Connection({ url: process.env.RABBITMQ_URL, serviceName: "orders" });
const publisher = connection.addEventPublisher();
connection.addEventConsumer("Order.Created", () => {
  throw new second.PermanentError("No such customer", { reason: "unknown-customer" });
});
const settled = new Promise((resolve) => connection.on("parked", resolve).on("retried", resolve));
await connection.start();
await publisher.publish("Order.Created", second.NoData);
assert.equal((await settled).reason, "unknown-customer");
await connection.close();
