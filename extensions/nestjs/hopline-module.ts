import { type DynamicModule, Module, type Provider } from "@nestjs/common";
import { HoplineError } from "hopline";
import { check } from "hopline/extension";
import { HoplineFirstModule, HoplineLastModule } from "./inner-modules.js";
import {
  checkRootOptions,
  connectionFor,
  type HoplineAsyncOptions,
  type HoplineOptions,
  type HoplineOptionsFactory,
} from "./options.js";
import { HoplinePublishersModule } from "./publisher-providers.js";
import { labelRoot } from "./roots.js";
import { defaultName, getConnectionToken, getOptionsToken } from "./tokens.js";

const asyncOptionNames = ["name", "imports", "inject", "useFactory", "useClass", "useExisting"] as const;

/**
 * Sets up one connection for a whole application. It is global, so import it once for each connection, in any module.
 *
 * It connects before any `onModuleInit`, so a constructor or a factory cannot publish yet. Consumers start after every
 * `onApplicationBootstrap`, and have drained before any `onModuleDestroy`. The connection closes after every
 * `onApplicationShutdown`.
 *
 * - Call `app.enableShutdownHooks()`, or SIGTERM does not wait for handlers.
 * - If one connection cannot start, all are closed, and `app.init()` rejects.
 * - A request-scoped provider is made anew for each attempt. `REQUEST`, and a strategy for durable providers, get the
 *   event in place of an HTTP request.
 * - In a hybrid application, call `app.init()` before `startAllMicroservices()`.
 * - If a provider's hook throws, Nest calls no further one, and the connection stays open. Exit the process.
 */
// biome-ignore lint/complexity/noStaticOnlyClass: Nest takes a module as a class.
export class HoplineModule {
  /** `name` is what decorators call this connection. Default: `"default"`. */
  static forRoot(options: HoplineOptions & { name?: string }): DynamicModule {
    const { name, ...rest } = checkRootOptions(options);
    // In a function, since Nest 10 would serialise a value, with its logger and its certificates.
    return HoplineModule.forRootAsync({ name, useFactory: () => rest });
  }

  /** As {@link forRoot}, with options that come from other providers. */
  static forRootAsync(options: HoplineAsyncOptions): DynamicModule {
    const { name = defaultName, imports = [] } = check.options("forRootAsync's options", options, asyncOptionNames);
    const [optionsToken, connectionToken] = [getOptionsToken(name), getConnectionToken(name)];
    return {
      module: HoplineModule,
      global: true,
      imports: [...imports, HoplineFirstModule, HoplineLastModule, HoplinePublishersModule],
      providers: [
        ...optionsProviders(optionsToken, options),
        { provide: connectionToken, inject: [optionsToken], useFactory: connectionFor },
        labelRoot(name),
      ],
      exports: [optionsToken, connectionToken],
    };
  }
}
Module({})(HoplineModule);

function optionsProviders(provide: string, options: HoplineAsyncOptions): Provider[] {
  const { inject = [], useFactory, useClass, useExisting } = options;
  const factory = useClass ?? useExisting;
  if ([useFactory, useClass, useExisting].filter(Boolean).length !== 1) {
    throw new HoplineError("INVALID_OPTION", "forRootAsync takes one of useFactory, useClass and useExisting.");
  }
  if (!factory) return [{ provide, inject, useFactory: check.function("useFactory", useFactory) as () => unknown }];
  const made = { provide, inject: [factory], useFactory: (from: HoplineOptionsFactory) => from.createHoplineOptions() };
  return useClass ? [useClass, made] : [made];
}
