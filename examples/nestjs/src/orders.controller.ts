import { BadRequestException, Body, Controller, Post } from "@nestjs/common";
import type { Publisher, RequestPublisher } from "hopline";
import { InjectEventPublisher, InjectRequestPublisher } from "hopline/nestjs";
import { Order, OrderPlaced, PriceQuote } from "./contracts";

@Controller("orders")
export class OrdersController {
  constructor(
    @InjectRequestPublisher("shop", { routingKeys: [PriceQuote] })
    private readonly prices: RequestPublisher<typeof PriceQuote>,
    @InjectEventPublisher({ routingKeys: [OrderPlaced] })
    private readonly events: Publisher<typeof OrderPlaced>,
  ) {}

  @Post()
  async place(@Body() body: unknown): Promise<{ cents: number }> {
    const { data: order, error } = Order.safeParse(body);
    if (error) throw new BadRequestException(error.issues);
    const cents = await this.prices.request(PriceQuote, order);
    await this.events.publish(OrderPlaced, { ...order, cents });
    return { cents };
  }
}
