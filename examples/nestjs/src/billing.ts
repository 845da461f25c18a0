import { Injectable } from "@nestjs/common";
import type { Publisher, ReceivedEvent } from "hopline";
import { EventConsumer, InjectEventPublisher, RequestConsumer } from "hopline/nestjs";
import { Cards } from "./cards";
import { InvoiceSent, OrderPlaced, PriceQuote } from "./contracts";

@Injectable()
export class Billing {
  constructor(
    private readonly cards: Cards,
    @InjectEventPublisher({ routingKeys: [InvoiceSent] }) private readonly events: Publisher<typeof InvoiceSent>,
  ) {}

  @RequestConsumer(PriceQuote)
  quote({ payload }: ReceivedEvent<typeof PriceQuote>): number {
    return payload.quantity * 1250;
  }

  /** If the card is not charged, this throws, and the event comes again. */
  @EventConsumer(OrderPlaced, { retry: { delaysMs: [1000, 60_000] } })
  async onOrder({ payload: { orderId, cents } }: ReceivedEvent<typeof OrderPlaced>): Promise<void> {
    const receipt = await this.cards.charge(orderId, cents);
    await this.events.publish(InvoiceSent, { orderId, receipt });
  }
}
