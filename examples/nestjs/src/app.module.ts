import { Module } from "@nestjs/common";
import { TerminusModule } from "@nestjs/terminus";
import { HoplineModule } from "hopline/nestjs";
import { Billing } from "./billing";
import { Cards } from "./cards";
import { HealthController } from "./health.controller";
import { OrdersController } from "./orders.controller";

@Module({
  imports: [
    HoplineModule.forRoot({ url: process.env.RABBITMQ_URL ?? "amqp://localhost", serviceName: "shop" }),
    TerminusModule,
  ],
  controllers: [OrdersController, HealthController],
  providers: [Billing, Cards],
})
export class AppModule {}
