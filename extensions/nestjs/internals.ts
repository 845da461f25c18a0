/*
 * The only file that leans on what Nest does not document. The tests run it against each major version.
 */

import { type ArgumentsHost, type DynamicModule, Logger, type LoggerService, type Type } from "@nestjs/common";
import {
  ENTRY_PROVIDER_WATERMARK,
  EXCEPTION_FILTERS_METADATA,
  GUARDS_METADATA,
  INTERCEPTORS_METADATA,
  PIPES_METADATA,
  PROPERTY_DEPS_METADATA,
  ROUTE_ARGS_METADATA,
  SELF_DECLARED_DEPS_METADATA,
} from "@nestjs/common/constants.js";
import {
  type ApplicationConfig,
  type ContextId,
  ContextIdFactory,
  type ExternalContextCreator,
  ModuleRef,
  ModulesContainer,
  NestFactory,
} from "@nestjs/core";
import { ExecutionContextHost } from "@nestjs/core/helpers/execution-context-host.js";
import type { InstanceWrapper } from "@nestjs/core/injector/instance-wrapper.js";
import type { Module } from "@nestjs/core/injector/module.js";
import { REQUEST_CONTEXT_ID } from "@nestjs/core/router/request/request-constants.js";

export type { InstanceWrapper, Module };

/** A provider, controller or other class that Nest makes, with the module that lists it. */
export interface Member {
  readonly module: Module;
  readonly wrapper: InstanceWrapper;
}

/** A method's decorated parameters, by `<kind>:<index>`. */
export type DecoratedParameters = Record<string, { readonly index: number; readonly pipes: readonly unknown[] }>;

/** The kind of a parameter under `@Body()`. Those of Nest's other decorators for HTTP are numbers too. */
export const bodyKind = "3";

export function moduleOf(modules: ModulesContainer, type: Type): Module | undefined {
  return [...modules.values()].find(({ metatype }) => metatype === type);
}

/**
 * Nest calls a hook on one module after another, in the order of their distance from the root. It begins with the
 * farthest, except that from Nest 11 the hooks of the shutdown begin with the nearest.
 */
export function placeModule(modules: ModulesContainer, type: Type, place: "farthest" | "nearest"): void {
  const module = moduleOf(modules, type);
  if (module) module.distance = place === "farthest" ? Number.POSITIVE_INFINITY : Number.NEGATIVE_INFINITY;
}

export function membersOf(
  modules: ModulesContainer,
  kinds: readonly ("providers" | "controllers" | "injectables" | "middlewares")[],
): Member[] {
  return [...modules.values()].flatMap((module) =>
    kinds.flatMap((kind) => [...module[kind].values()].map((wrapper) => ({ module, wrapper }))),
  );
}

/** The prototype of what a member is or will be. A factory that has not run is taken to make its token's class. */
export function prototypeOf({ instance, metatype, inject, token }: InstanceWrapper): object | null {
  if (metatype && !inject) return metatype.prototype ?? null;
  if (typeof instance === "object" && instance !== null) return Object.getPrototypeOf(instance);
  return typeof token === "function" ? (token.prototype ?? null) : null;
}

/** The tokens that a member asks for, each with the place where it does. */
export function injectionsOf({ metatype, inject, name }: InstanceWrapper): { token: unknown; place: string }[] {
  const tokenOf = (given: unknown): unknown => (given as { token?: unknown } | undefined)?.token ?? given;
  if (inject) return inject.map((given) => ({ token: tokenOf(given), place: `the factory of ${String(name)}` }));
  if (!metatype) return [];
  const parameters: unknown[] = [...(Reflect.getMetadata("design:paramtypes", metatype) ?? [])];
  for (const { index, param } of Reflect.getMetadata(SELF_DECLARED_DEPS_METADATA, metatype) ?? []) {
    parameters[index] = param;
  }
  const properties: { key: string; type: unknown }[] = Reflect.getMetadata(PROPERTY_DEPS_METADATA, metatype) ?? [];
  return [
    ...parameters.flatMap((token, index) => [
      { token, place: `parameter ${index + 1} of ${metatype.name}'s constructor` },
    ]),
    ...properties.map(({ key, type }) => ({ token: type, place: `${metatype.name}.${String(key)}` })),
  ];
}

/** Global guards, interceptors, pipes and filters with a scope reach only controllers, and classes with this mark. */
export function markAsEntryPoint(type: object): void {
  Reflect.defineMetadata(ENTRY_PROVIDER_WATERMARK, true, type);
}

export function decoratedParametersOf(prototype: object, method: string): DecoratedParameters {
  return Reflect.getMetadata(ROUTE_ARGS_METADATA, prototype.constructor, method) ?? {};
}

/**
 * The names of the guards, interceptors, pipes and filters that apply to a handler, and that Nest has not made for it.
 * It would run the handler without them.
 *
 * @param decorated The class, and the method.
 */
export function unmadeEnhancers(
  { module, wrapper }: Member,
  config: ApplicationConfig,
  decorated: readonly object[],
  parameters: DecoratedParameters,
): string[] {
  const keys = [GUARDS_METADATA, INTERCEPTORS_METADATA, PIPES_METADATA, EXCEPTION_FILTERS_METADATA];
  const classes = [
    ...decorated.flatMap((target) => keys.flatMap((key): unknown[] => Reflect.getMetadata(key, target) ?? [])),
    ...Object.values(parameters).flatMap(({ pipes }) => pipes),
  ].filter((enhancer) => typeof enhancer === "function");
  const global = [
    ...config.getGlobalRequestGuards(),
    ...config.getGlobalRequestInterceptors(),
    ...config.getGlobalRequestPipes(),
    ...config.getGlobalRequestFilters(),
  ];
  // Nest 10 copies a wrapper when it makes the prototype.
  const ownIds = wrapper.getEnhancersMetadata()?.map(({ id }) => id) ?? [];
  const isMade = (enhancer: InstanceWrapper | undefined): boolean =>
    !!enhancer && (isSingleton(enhancer) || ownIds.includes(enhancer.id));
  return [
    ...classes.filter((type) => !isMade(module.injectables.get(type))).map(({ name }) => name),
    ...global.filter((enhancer) => !isMade(enhancer)).map(({ metatype, name }) => metatype?.name ?? String(name)),
  ];
}

export function isSingleton(wrapper: InstanceWrapper): boolean {
  return wrapper.isDependencyTreeStatic() && !wrapper.isTransient;
}

/** Makes a member's instance for one request, as Nest's router does. `REQUEST` injects that request. */
export async function resolveFor(
  { module, wrapper }: Member,
  request: object,
): Promise<{ instance: object; contextId: ContextId }> {
  const moduleRef = module.getProviderByKey<ModuleRef>(ModuleRef).instance;
  const contextId = ContextIdFactory.getByRequest(request);
  Object.defineProperty(request, REQUEST_CONTEXT_ID, { value: contextId, configurable: true });
  const { payload } = contextId;
  const injected = wrapper.isDependencyTreeDurable() && payload ? payload : Object.assign(request, payload);
  moduleRef.registerRequestByContextId(injected, contextId);
  return { instance: await moduleRef.resolve(wrapper.token, contextId, { strict: true }), contextId };
}

/**
 * A creator for the handlers of one module. Before version 12, Nest's own finds no module for a controller, and so leaves
 * out its guards. It also keeps the parameters of a method under its class's name, which two classes may share, and takes
 * an observable without a value for a failure.
 */
export function creatorFor(creator: ExternalContextCreator, module: Module): ExternalContextCreator {
  return Object.create(creator, {
    getContextModuleKey: { value: () => module.token },
    handlerMetadataStorage: { value: { get: () => undefined, set: () => {} } },
    transformToResult: { value: resultOf },
  });
}

/** What a method, an interceptor or a filter has returned, or an observable's last value if it has any. */
export async function resultOf(returned: unknown): Promise<unknown> {
  const { subscribe, forEach } = Object(returned) as Record<string, unknown>;
  if (typeof subscribe !== "function" || typeof forEach !== "function") return returned;
  let last: unknown;
  await forEach.call(returned, (value: unknown) => {
    last = value;
  });
  return last;
}

interface FilterCreator {
  create(
    instance: object,
    callback: unknown,
    module: string,
    contextId: ContextId | undefined,
    inquirerId: string,
  ): { invokeCustomFilters(exception: unknown, host: ArgumentsHost): unknown };
}

/**
 * Calls the filter that catches an exception, if there is one. Nest's way to do so would take what the filter returns
 * for success, and log each exception that no filter catches a second time.
 */
export function filtersOf(
  creator: ExternalContextCreator,
  { module, wrapper }: Member,
  { instance, contextId }: { readonly instance: object; readonly contextId?: ContextId },
  callback: () => unknown,
  type: string,
): (exception: unknown, args: unknown[]) => unknown {
  const { filtersContextCreator } = creator as unknown as { filtersContextCreator: FilterCreator };
  const filters = filtersContextCreator.create(instance, callback, module.token, contextId, wrapper.id);
  return (exception, args) => {
    const host = new ExecutionContextHost(args, instance.constructor as Type, callback);
    host.setType(type);
    return filters.invokeCustomFilters(exception, host);
  };
}

/** An application's modules, with none of its providers made. Nest's log is silent meanwhile. */
export async function preview(root: Type | DynamicModule): Promise<ModulesContainer> {
  const { staticInstanceRef: logger } = Logger as unknown as { staticInstanceRef?: LoggerService };
  try {
    const options = { preview: true, abortOnError: false, logger: false } as const;
    return (await NestFactory.createApplicationContext(root, options)).get(ModulesContainer);
  } finally {
    Logger.overrideLogger(logger ?? false);
  }
}

/**
 * Makes one provider of an application that was only previewed, and those that it depends on. The preview has found
 * those, and made none.
 */
export async function makePreviewed(
  wrapper: InstanceWrapper,
  made: Map<InstanceWrapper, unknown>,
  path: readonly InstanceWrapper[] = [],
): Promise<unknown> {
  const { metatype, inject, instance } = wrapper;
  if (!metatype || wrapper.host?.initOnPreview) return instance;
  if (made.has(wrapper)) return made.get(wrapper);
  if (path.includes(wrapper)) throw new Error(`${String(wrapper.name)} depends on itself.`);
  const make = async (dependency: InstanceWrapper | undefined): Promise<unknown> =>
    dependency && (await makePreviewed(dependency, made, [...path, wrapper]));
  const args: unknown[] = [];
  for (const dependency of wrapper.getCtorMetadata() ?? []) args.push(await make(dependency));
  const result = inject ? await Reflect.apply(metatype, undefined, args) : Reflect.construct(metatype, args);
  for (const { key, wrapper: dependency } of wrapper.getPropertiesMetadata() ?? [])
    result[key] = await make(dependency);
  made.set(wrapper, result);
  return result;
}

/**
 * The providers through which `@nestjs/config` fills its `ConfigService`, some of which nothing injects. Those with an
 * optional dependency only wait for the others.
 */
export function configLoadersIn(modules: ModulesContainer): InstanceWrapper[] {
  return [...modules.values()]
    .filter(({ metatype, providers }) => metatype.name === "ConfigModule" && [...providers.values()].some(isLoading))
    .flatMap(({ providers }) => [...providers.values()])
    .filter(({ inject }) => inject?.every((token) => typeof token !== "object"));
}

function isLoading({ inject }: InstanceWrapper): boolean {
  return inject?.some((token) => String(token) === "Symbol(CONFIG_SERVICE)") ?? false;
}
