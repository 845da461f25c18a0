import type { INestApplication } from "@nestjs/common";
import { Test } from "@nestjs/testing";
import { getOptionsToken } from "hopline/nestjs";
import { TestBroker } from "hopline/testing";
import { AppModule } from "./app.module";
import { Cards } from "./cards";
import { InvoiceSent } from "./contracts";
import { OrdersController } from "./orders.controller";

const order = { orderId: "A-1042", quantity: 2 };
const charge = jest.fn();
let broker: TestBroker;
let app: INestApplication;

beforeEach(async () => {
  broker = new TestBroker();
  charge.mockReset().mockResolvedValue("R-1");
  const module = await Test.createTestingModule({ imports: [AppModule] })
    .overrideProvider(getOptionsToken())
    .useValue({ url: broker.url, serviceName: "shop" })
    .overrideProvider(Cards)
    .useValue({ charge })
    .compile();
  app = await module.createNestApplication({ logger: false }).init();
});

afterEach(() => app.close());

const invoices = () => broker.published(InvoiceSent).map(({ payload }) => payload);

it("quotes an order, charges the card and sends the invoice", async () => {
  expect(await app.get(OrdersController).place(order)).toEqual({ cents: 2500 });
  await broker.idle();

  expect(charge).toHaveBeenCalledWith("A-1042", 2500);
  expect(invoices()).toEqual([{ orderId: "A-1042", receipt: "R-1" }]);
});

it("charges again a second after a failure", async () => {
  charge.mockRejectedValueOnce(new Error("the gateway timed out"));
  await app.get(OrdersController).place(order);
  await broker.idle();
  expect(invoices()).toEqual([]);

  await broker.advance(1000);
  expect(invoices()).toHaveLength(1);
});

it("parks an order whose card is refused three times", async () => {
  charge.mockRejectedValue(new Error("the card is refused"));
  await app.get(OrdersController).place(order);
  await broker.advance(61_000);

  expect(broker.parked()).toMatchObject([{ attempts: 3, errorMessage: "the card is refused" }]);
});
