import { Controller, Get } from "@nestjs/common";
import { type HealthCheckResult, HealthCheckService } from "@nestjs/terminus";
import { HoplineHealthIndicator } from "hopline/nestjs";

@Controller()
export class HealthController {
  constructor(
    private readonly checks: HealthCheckService,
    private readonly hopline: HoplineHealthIndicator,
  ) {}

  @Get("ready")
  ready(): Promise<HealthCheckResult> {
    return this.checks.check([() => this.hopline.isReady("rabbitmq")]);
  }
}
