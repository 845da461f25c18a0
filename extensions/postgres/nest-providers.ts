/*
 * A provider is a plain object to Nest, so this needs nothing of Nest's.
 */

import { Connection } from "hopline";
import { check } from "hopline/extension";
import type { DatabaseChoice } from "./database/choice.js";
import { Inbox, type InboxOptions } from "./inbox/inbox.js";
import type { OutboxOptions } from "./outbox/options.js";
import { Outbox } from "./outbox/outbox.js";

/** What Nest finds a provider by. */
// biome-ignore lint/complexity/noBannedTypes: Nest's own InjectionToken has it.
export type ProviderToken = string | symbol | Function;

/** How Nest gets the options of an outbox or an inbox. */
export interface ProviderOptions<Options> {
  /** The arguments of `useFactory`. Default: none. */
  inject?: ProviderToken[];
  /** Makes the options, with their `pool` or `database`. */
  useFactory(...injected: never[]): Options | Promise<Options>;
  /** Such as `getConnectionToken("audit")`. Default: the default connection's. */
  connection?: ProviderToken;
  /** What to inject it by. Default: its class. */
  provide?: ProviderToken;
}

/** An entry for a Nest module's `providers`. */
export interface NestProvider<Provided> {
  readonly provide: ProviderToken;
  readonly inject: ProviderToken[];
  useFactory(connection: Connection, ...injected: never[]): Promise<Provided>;
}

/**
 * Provides an `Outbox` on a connection of `HoplineModule`. Its table is first needed after every
 * `onApplicationBootstrap`, so a provider can `migrate` as it starts. The relay has drained before any
 * `onModuleDestroy`.
 */
export function outboxProvider<Transaction>(
  options: ProviderOptions<DatabaseChoice<Transaction> & OutboxOptions>,
): NestProvider<Outbox<Transaction>> {
  return providerOf(Outbox<Transaction>, options);
}

/** Provides an `Inbox` on a connection of `HoplineModule`, which `@Once(Inbox)` uses. */
export function inboxProvider<Transaction>(
  options: ProviderOptions<DatabaseChoice<Transaction> & InboxOptions>,
): NestProvider<Inbox<Transaction>> {
  return providerOf(Inbox<Transaction>, options);
}

/** Tells `hopline export` that this factory adds nothing to the topology of the connection that it injects. */
const addsNothing = Symbol.for("hopline.adds-no-topology");

function providerOf<Options, Provided>(
  Class: new (connection: Connection, options: Options) => Provided,
  options: ProviderOptions<Options>,
): NestProvider<Provided> {
  check.options("The provider's options", options, ["inject", "useFactory", "connection", "provide"]);
  const { inject = [], useFactory, connection = Connection, provide = Class } = options;
  check.function("useFactory", useFactory);
  const make = async (on: Connection, ...injected: never[]): Promise<Provided> =>
    new Class(on, await useFactory(...injected));
  return { provide, inject: [connection, ...inject], useFactory: Object.assign(make, { [addsNothing]: true }) };
}
