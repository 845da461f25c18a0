/*
 * No hook of Nest's comes before or after every provider's. So two modules are moved to the two ends of the order in which
 * it calls each hook. An application has one of each, however many connections it has.
 */

import {
  Global,
  Inject,
  Module,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleDestroy,
  type OnModuleInit,
  type Provider,
} from "@nestjs/common";
import { ExternalContextCreator, ModulesContainer } from "@nestjs/core";
import { HoplineConsumers } from "./consumers.js";
import { HoplineHealthIndicator } from "./health-indicator.js";
import { placeModule } from "./internals.js";
import { Lifecycle } from "./lifecycle.js";

/** Nest 10 shuts the farthest module down first, and later versions the nearest. */
class InnerModule implements OnModuleDestroy, OnApplicationShutdown {
  protected readonly lifecycle: Lifecycle;

  constructor(lifecycle: Lifecycle) {
    this.lifecycle = lifecycle;
  }

  async onModuleDestroy(): Promise<void> {
    await this.lifecycle.drain(this);
  }

  async onApplicationShutdown(): Promise<void> {
    await this.lifecycle.shutDown(this);
  }
}
Inject(Lifecycle)(InnerModule, undefined, 0);

export class HoplineFirstModule extends InnerModule implements OnModuleInit {
  async onModuleInit(): Promise<void> {
    await this.lifecycle.start();
  }
}

export class HoplineLastModule extends InnerModule implements OnApplicationBootstrap {
  async onApplicationBootstrap(): Promise<void> {
    await this.lifecycle.consume();
  }
}

const providers: Provider[] = [
  {
    provide: Lifecycle,
    inject: [ModulesContainer, ExternalContextCreator],
    useFactory(modules: ModulesContainer, creator: ExternalContextCreator): Lifecycle {
      placeModule(modules, HoplineFirstModule, "farthest");
      placeModule(modules, HoplineLastModule, "nearest");
      return new Lifecycle(modules, creator);
    },
  },
  {
    provide: HoplineConsumers,
    inject: [Lifecycle],
    useFactory: (lifecycle: Lifecycle) => new HoplineConsumers(lifecycle),
  },
  {
    provide: HoplineHealthIndicator,
    inject: [Lifecycle, ModulesContainer],
    useFactory: (lifecycle: Lifecycle, modules: ModulesContainer) => new HoplineHealthIndicator(lifecycle, modules),
  },
];

Global()(HoplineFirstModule);
Module({ providers, exports: [Lifecycle, HoplineConsumers, HoplineHealthIndicator] })(HoplineFirstModule);
Module({})(HoplineLastModule);
