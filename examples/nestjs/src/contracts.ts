import { defineEvent, defineRequest } from "hopline";
import { z } from "zod";

export const Order = z.object({ orderId: z.string(), quantity: z.int().positive() });

export const OrderPlaced = defineEvent("Order.Placed", Order.extend({ cents: z.int() }));
export const InvoiceSent = defineEvent("Invoice.Sent", z.object({ orderId: z.string(), receipt: z.string() }));
export const PriceQuote = defineRequest("Price.Quote", { request: Order, response: z.int() });
