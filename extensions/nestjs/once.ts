import type { InjectionToken } from "@nestjs/common";
import type { ModulesContainer } from "@nestjs/core";
import {
  type BatchHandler,
  type BatchOptions,
  type ConsumableEvent,
  type Handler,
  type HandlerContext,
  inBatches,
} from "hopline";
import { check } from "hopline/extension";
import type { FoundHandler } from "./handlers.js";
import { isSingleton, membersOf } from "./internals.js";

/** The options of {@link Once}. */
export interface OnceDecoratorOptions {
  /**
   * What tells a message from the others of its routing key. A message with neither this nor an id of its own is parked
   * as `no-id`. Default, and for `undefined`: its `source` and `id`.
   */
  key?(event: ConsumableEvent<never>): string | number | undefined;
}

interface Inbox {
  once(handler: Handler<unknown>, options: OnceDecoratorOptions): Handler<unknown>;
  inBatches: Wrappers["inBatches"];
}

/** What goes around a method: the inbox that it asks for, or nothing. */
export interface Wrappers {
  /** Runs a call of the method. If that is within an inbox, the context has its transaction by then. */
  around(event: ConsumableEvent<unknown>, context: HandlerContext, call: () => Promise<unknown>): unknown;
  inBatches(handler: BatchHandler<ConsumableEvent<unknown>>, options: BatchOptions): Handler<unknown>;
}

const onceKey = "hopline:once";

/**
 * Runs a consumer's method under `once`, or `inBatches`, of the `Inbox` with this token. Its context then has the
 * `transaction`, which covers the method alone: guards, interceptors and filters run outside it.
 */
export function Once(inbox: InjectionToken, options: OnceDecoratorOptions = {}): MethodDecorator {
  return (target, method) => Reflect.defineMetadata(onceKey, { token: inbox, options }, target, method);
}

/** Throws if the method asks for an inbox that the application lacks. */
export function wrappersOf(modules: ModulesContainer, { prototype, mark, module }: FoundHandler): Wrappers {
  const once: { token: InjectionToken; options: OnceDecoratorOptions } | undefined = Reflect.getMetadata(
    onceKey,
    prototype,
    mark.method,
  );
  if (!once) return { around: (_event, _context, call) => call(), inBatches };
  check.options("@Once's options", once.options, ["key"]);
  const providers = membersOf(modules, ["providers"]).filter(({ wrapper }) => wrapper.token === once.token);
  const found =
    providers.find((provider) => provider.module === module) ?? (providers.length === 1 ? providers[0] : undefined);
  const inbox: Partial<Inbox> | undefined = found && isSingleton(found.wrapper) ? found.wrapper.instance : undefined;
  if (typeof inbox?.once !== "function") {
    const has = providers.length > 1 && !found ? "several modules provide one under" : "no module provides one under";
    throw new Error(`@Once needs one Inbox, and ${has} its token. See inboxProvider of hopline/postgres.`);
  }
  return {
    around: (event, context, call) => {
      const handler: Handler<unknown> = (_, within) =>
        Object.assign(context, within, { signal: within.signal }) && call();
      return (inbox as Inbox).once(handler, once.options)(event, context);
    },
    inBatches: (handler, options) => (inbox as Inbox).inBatches(handler, { ...options, ...once.options }),
  };
}
