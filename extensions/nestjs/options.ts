import {
  type InjectionToken,
  Logger,
  type ModuleMetadata,
  type OptionalFactoryDependency,
  type Type,
} from "@nestjs/common";
import {
  Connection,
  type ConnectionOptions,
  type Logger as HoplineLogger,
  type Middleware,
  type NestStyleLogger,
  type OneOrMany,
  type RequestConsumerOptions,
} from "hopline";
import { check, quote } from "hopline/extension";

/** The options of `HoplineModule`: those of a `Connection`, and these. Its `logger` is Nest's by default. */
export interface HoplineOptions extends ConnectionOptions<HoplineLogger | NestStyleLogger> {
  /** Middleware and byte stages for every publisher and handler. Default: none. */
  use?: OneOrMany<Middleware>;
  /**
   * Gets the connection once it is made, to add by hand what no decorator can. `hopline export` sees what is added
   * here, and not what a provider adds. Default: none.
   */
  setUp?(connection: Connection): unknown;
  /**
   * `false` leaves out every decorated consumer. Under a name such as `"Billing.onOrder"`, options go over that method's
   * own, and `false` leaves it out, if no other reads its queue. Default: `true`.
   */
  consumers?: boolean | Readonly<Record<string, RequestConsumerOptions | false>>;
  /**
   * With `false`, the application starts at once, and connects when it can. Meanwhile it is not ready, and a publish
   * waits as in an outage. Each start that fails is logged and tried again, even for a wrong password. Default: `true`.
   */
  waitForBroker?: boolean;
  /** How long running handlers get at shutdown, and then how long unconfirmed messages get. Default: 30,000. */
  shutdownTimeoutMs?: number;
  /**
   * Start although a class with consumers was imported that no module provides, as where one file exports those of
   * several applications. Default: `false`.
   */
  allowUnprovidedConsumers?: boolean;
}

/** A provider that makes the options, for `useClass` and `useExisting`. */
export interface HoplineOptionsFactory {
  createHoplineOptions(): HoplineOptions | Promise<HoplineOptions>;
}

/** The options of `forRootAsync`. It takes one of `useFactory`, `useClass` and `useExisting`. */
export interface HoplineAsyncOptions {
  /**
   * What decorators call this connection. It stands here, and not among the options that are made.
   * Default: `"default"`.
   */
  name?: string;
  /** The modules that export what is injected. Default: none. */
  imports?: ModuleMetadata["imports"];
  /** The arguments of `useFactory`. Default: none. */
  inject?: (InjectionToken | OptionalFactoryDependency)[];
  /** Makes the options from what `inject` lists, none of which may be request-scoped. Default: none. */
  useFactory?(...injected: never[]): HoplineOptions | Promise<HoplineOptions>;
  /** A class that makes the options, and that this module provides. Default: none. */
  useClass?: Type<HoplineOptionsFactory>;
  /** A provider that makes the options, and that another module exports. Default: none. */
  useExisting?: Type<HoplineOptionsFactory>;
}

/** What every decorator takes beside the options of its `add…` call. */
export interface OnConnection {
  /** The `name` that was given to `forRoot` or `forRootAsync`. Default: `"default"`. */
  connection?: string;
}

/** The module's own options, checked and with their defaults. */
export type Settings = Required<
  Pick<HoplineOptions, "consumers" | "waitForBroker" | "shutdownTimeoutMs" | "allowUnprovidedConsumers">
>;

export const logger = new Logger("Hopline");

/** For a connection that is only asked for its names, and never started. */
export const nowhereUrl = "memory://topology.invalid";

export function settingsOf(options: HoplineOptions): Settings {
  const { consumers = true, waitForBroker = true, shutdownTimeoutMs = 30_000, allowUnprovidedConsumers } = options;
  for (const [name, each] of typeof consumers === "boolean"
    ? []
    : Object.entries(check.object("consumers", consumers))) {
    if (each !== false) check.object(`consumers[${quote(name)}], unless it is false,`, each);
  }
  return {
    consumers,
    waitForBroker: check.boolean("waitForBroker", waitForBroker),
    shutdownTimeoutMs: check.duration("shutdownTimeoutMs", shutdownTimeoutMs, 0),
    allowUnprovidedConsumers: check.boolean("allowUnprovidedConsumers", allowUnprovidedConsumers ?? false),
  };
}

/** A connection that has not started. */
export async function connectionFor(options: HoplineOptions): Promise<Connection> {
  const { use, setUp, ...rest } = checkRootOptions(options);
  const own = Object.keys(settingsOf(options));
  const forConnection = Object.fromEntries(Object.entries(rest).filter(([name]) => !own.includes(name)));
  const connection = new Connection({
    ...(forConnection as unknown as ConnectionOptions),
    logger: rest.logger ?? logger,
  });
  connection.use(...[use ?? []].flat());
  await check.optional(check.function, "setUp", setUp)?.(connection);
  return connection;
}

/** A URL in their place is a likely slip, and must not be repeated in the error. */
export function checkRootOptions<T>(options: T): T & object {
  return check.secretObject("HoplineModule's options", options, "{ url, serviceName }");
}
