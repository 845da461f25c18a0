// Compiled and never run, by nest-types.test.ts.
import { type ConsumableEvent, defineEvent, defineRequest, type HandlerContext, type ReceivedEvent } from "hopline";
import {
  CustomStreamConsumer,
  EventConsumer,
  ExternalConsumer,
  HoplineModule,
  InBatches,
  MessageHeaders,
  MessagePayload,
  QueueConsumer,
  RequestConsumer,
  ResponseConsumer,
} from "hopline/nestjs";
import { type Observable, of } from "rxjs";
import { z } from "zod";

type Order = { orderId: string };
const Created = defineEvent("Order.Created", z.object({ orderId: z.string() }));
const Cancelled = defineEvent("Order.Cancelled", z.object({ reason: z.string() }));
const Quote = defineRequest("Price.Quote", { request: z.string(), response: z.number() });

export class Billing {
  @EventConsumer("Order.*") plain(_event: ConsumableEvent<Order>, _context: HandlerContext) {}
  @EventConsumer("Order.*") picked(@MessageHeaders("tenant") _tenant: string) {}
  @EventConsumer<Order>("Order.*", { orderBy: ({ payload }) => payload.orderId }) ordered() {}
  @EventConsumer(Created, { orderBy: ({ payload }) => payload.orderId, connection: "audit" })
  async typed(_event: ConsumableEvent<Order>, _context: HandlerContext) {}
  @EventConsumer(Created) headers(_event: ConsumableEvent<Order>, @MessageHeaders("tenant") _tenant: string) {}
  @EventConsumer("Order.*") payload(@MessagePayload() _order: Order) {}
  @QueueConsumer("jobs", [Created, Cancelled]) listed(event: ReceivedEvent<[typeof Created, typeof Cancelled]>) {
    return event.type === "Order.Created" ? event.payload.orderId : event.payload.reason;
  }
  @RequestConsumer("Price.Quote") untyped(_event: ConsumableEvent<string>) {
    return 1250;
  }
  @RequestConsumer(Quote) async quote({ payload }: ReceivedEvent<typeof Quote>) {
    return payload.length;
  }
  @RequestConsumer(Quote) observed(): Observable<number> {
    return of(1);
  }
  @ResponseConsumer("prices", Quote) answered(_event: ConsumableEvent<number>) {}

  // @ts-expect-error
  @EventConsumer(Cancelled) wrongEvent(_event: ConsumableEvent<Order>) {}
  // @ts-expect-error
  @EventConsumer(Created) asksForMore(_event: ConsumableEvent<Order & { total: number }>) {}
  // @ts-expect-error
  @CustomStreamConsumer("audit", Created) payloadForEvent(_order: Order) {}
  // @ts-expect-error
  @QueueConsumer("jobs", [Created, Cancelled]) onlyOne(_event: ConsumableEvent<Order>) {}
  // @ts-expect-error
  @RequestConsumer(Quote) async wrongResult() {
    return "1250";
  }
  // @ts-expect-error
  @ExternalConsumer({ queue: "old" }, Quote) wrongObservable() {
    return of("1250");
  }
  // @ts-expect-error
  @ResponseConsumer("prices", Quote) wrongResponse(_event: ConsumableEvent<string>) {}
  // @ts-expect-error
  @EventConsumer(Created, { orderBy: ({ payload }) => payload.reason }) wrongOrder() {}
  @InBatches() @EventConsumer(Created) batches(_events: ConsumableEvent<Order>[]) {}
  // @ts-expect-error
  @InBatches() @EventConsumer(Created) batchOfOne(_event: ConsumableEvent<Order>) {}
  // @ts-expect-error
  @InBatches() @EventConsumer(Cancelled) otherBatches(_events: ConsumableEvent<Order>[]) {}
  // @ts-expect-error
  @EventConsumer("Order.*") notAMethod = () => {};
}

declare class Config {
  get(name: string): string;
}
HoplineModule.forRootAsync({
  inject: [Config],
  useFactory: (config: Config) => ({ url: config.get("url"), serviceName: "billing" }),
});
// @ts-expect-error
HoplineModule.forRootAsync({ useFactory: () => ({ url: "amqp://localhost" }) });
