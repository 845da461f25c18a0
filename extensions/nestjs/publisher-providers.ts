import { Global, Module, type Provider } from "@nestjs/common";
import type { Connection, Publisher } from "hopline";

/** What stands behind the token of a publisher's injector. */
export interface PublisherProvider {
  /** Such as `"@InjectEventPublisher"`. */
  readonly decorator: string;
  readonly connection: string;
  /** What is wrong with its options. */
  readonly fault?: Error;
  /** Makes a publisher that has no connection yet. */
  create(): Publisher;
  add(connection: Connection, publisher: Publisher): void;
}

const byToken = new Map<unknown, PublisherProvider>();
const providers: Provider[] = [];
const tokens: string[] = [];

/**
 * Provides the publisher of every injector in the process. An application connects only those that it injects.
 * Nest reads the two lists when it creates the application, so the order in which files are imported does not matter.
 */
export class HoplinePublishersModule {}
Global()(HoplinePublishersModule);
Module({ providers, exports: tokens })(HoplinePublishersModule);

export function providePublisher(token: string, provider: PublisherProvider): void {
  if (byToken.has(token)) return;
  byToken.set(token, provider);
  providers.push({ provide: token, useFactory: provider.create });
  tokens.push(token);
}

export function publisherBehind(token: unknown): PublisherProvider | undefined {
  return byToken.get(token);
}
