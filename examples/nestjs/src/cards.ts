import { randomUUID } from "node:crypto";
import { Injectable, Logger } from "@nestjs/common";

/** Where a real application would call its payment provider. */
@Injectable()
export class Cards {
  private readonly logger = new Logger(Cards.name);

  /** Resolves to the receipt. */
  async charge(orderId: string, cents: number): Promise<string> {
    this.logger.log(`Charged ${cents} cents for ${JSON.stringify(orderId)}`);
    return randomUUID();
  }
}
