import { focusOn, traceFlows } from "hopline/spec";
import { expect, it } from "vitest";
import { consumes, publishes, service, shop } from "./topologies.js";

const names = (ends) => ends.map((end) => end.service).join();
const traced = (topologies) =>
  traceFlows(topologies).map(
    ({ routingKey, senders, receivers }) => `${names(senders)} ${routingKey} ${names(receivers)}`,
  );

it("traces each key from its senders to its receivers", () => {
  expect(traced(shop()).sort()).toEqual([
    "billing Email.Receipt mailer",
    "billing Invoice.Ready orders",
    "billing Ledger.Entry analytics",
    "billing Payment.Taken shipping",
    "orders Invoice.Generate billing",
    "orders Order.Cancelled analytics",
    "orders Order.Created shipping,analytics",
    "shipping Parcel.Shipped orders,mailer",
  ]);
});

it("lets a publisher of any key reach wildcards, and keys that no one declares", () => {
  const consumers = [service("known", consumes("A")), service("unknown", consumes("B")), service("all", consumes("#"))];
  expect(traced([service("open", publishes()), service("declared", publishes("A")), ...consumers]).at(-1)).toBe(
    "open undefined unknown,all",
  );
});

it("focuses on a service and the endpoints that it talks to", () => {
  const keys = focusOn(shop(), "mailer").map(({ serviceName, endpoints }) => [
    serviceName,
    ...endpoints.map((each) => each.routingKey),
  ]);
  expect(keys).toEqual([
    ["billing", "Email.Receipt"],
    ["shipping", "Parcel.Shipped"],
    ["mailer", "Email.*", "Parcel.Shipped"],
  ]);
});

it("focuses on several services at once", () => {
  const keys = focusOn(shop(), ["mailer", "analytics"]).map(({ endpoints }) =>
    endpoints.map((each) => each.routingKey),
  );
  expect(keys).toEqual([
    ["Order.Created", "Order.Cancelled"],
    ["Ledger.Entry", "Email.Receipt"],
    ["Parcel.Shipped"],
    ["Email.*", "Parcel.Shipped"],
    ["Order.#", "#"],
  ]);
});
