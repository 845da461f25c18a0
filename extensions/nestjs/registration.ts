import { ApplicationConfig, type ModulesContainer } from "@nestjs/core";
import {
  Connection,
  type ConsumeMiddleware,
  type Consumer,
  type Handler,
  HoplineError,
  Publisher,
  type RequestConsumerOptions,
  type Subscription,
} from "hopline";
import { check, quote, toError } from "hopline/extension";
import { nameOf, noteProvided, unprovidedMarks } from "./consumer-marks.js";
import { faultOf } from "./enhanced-method.js";
import { type FoundHandler, handlersIn, noteHandlersProvided } from "./handlers.js";
import { injectionsOf, membersOf, moduleOf } from "./internals.js";
import { logger, nowhereUrl } from "./options.js";
import { HoplinePublishersModule, publisherBehind } from "./publisher-providers.js";
import { isAnotherApplicationToCome, type NamedConnection } from "./roots.js";
import { defaultName } from "./tokens.js";

/** A handler that has been added to its connection. */
export interface AddedHandler extends FoundHandler {
  readonly connection: string;
  readonly consumer: Consumer;
}

interface Application<Named extends NamedConnection = NamedConnection> {
  readonly modules: ModulesContainer;
  readonly connections: readonly Named[];
}

export interface RegistrationNeeds<Named extends NamedConnection> extends Application<Named> {
  /** What runs a handler's method. */
  callerOf(found: FoundHandler, on: Named): { middleware?: ConsumeMiddleware; handler: Handler<unknown> };
}

/** Makes the `add…` call behind each decorator of an application. If any is wrong, it throws, and lists them all. */
export function register<Named extends NamedConnection>(needs: RegistrationNeeds<Named>): AddedHandler[] {
  const faults = addPublishers(needs);
  const handlers = handlersIn(needs.modules);
  const added: AddedHandler[] = [];
  for (const found of handlers) {
    try {
      added.push(...addHandler(needs, found, added));
    } catch (thrown) {
      faults.push(`${found.mark.decorator} on ${found.name}: ${toError(thrown).message}`);
    }
  }
  faults.push(...strandedHandlers(needs.connections, handlers, added));
  faults.push(...unknownNames(needs.connections, handlers), ...unprovidedHandlers(needs));
  if (faults.length > 0) throw new HoplineError("INVALID_OPTION", faults.join("\n"));
  return added;
}

/** Returns what is wrong. */
function addPublishers({ modules, connections }: Application): string[] {
  const provided = moduleOf(modules, HoplinePublishersModule)?.providers;
  const injections = membersOf(modules, ["providers", "controllers", "injectables", "middlewares"]).flatMap(
    ({ wrapper }) => injectionsOf(wrapper),
  );
  const done = new Set<unknown>();
  return injections.flatMap(({ token, place }) => {
    const provider = publisherBehind(token);
    if (!provider || done.has(token)) return [];
    try {
      if (provider.fault) throw provider.fault;
      const { connection } = connectionNamed(connections, provider.connection);
      // A preview has made none, and a test may have put a stand-in in its place.
      const publisher: unknown = provided?.get(token as string)?.instance ?? provider.create();
      if (publisher instanceof Publisher) provider.add(connection, publisher);
      done.add(token);
      return [];
    } catch (thrown) {
      return [`${provider.decorator} on ${place}: ${toError(thrown).message}`];
    }
  });
}

function addHandler<Named extends NamedConnection>(
  { modules, connections, callerOf }: RegistrationNeeds<Named>,
  found: FoundHandler,
  earlier: readonly AddedHandler[],
): AddedHandler[] {
  const { mark } = found;
  const { connection: name = defaultName, ...own } = check.object("The consumer's options", mark.options ?? {});
  const on = connectionNamed(connections, name);
  const fault = faultOf(found, configOf(modules));
  if (fault) throw new Error(fault);
  const { consumers } = on.settings;
  const overrides = typeof consumers === "boolean" ? consumers && {} : (consumers[found.name] ?? {});
  if (!overrides) return [];

  const options: RequestConsumerOptions = { ...own, ...overrides };
  const { middleware, handler } = callerOf(found, on);
  try {
    const use = [options.use ?? [], middleware ?? []].flat();
    return [
      { ...found, connection: name, consumer: mark.add(on.connection, mark.routingKey, handler, { ...options, use }) },
    ];
  } catch (thrown) {
    const { message } = toError(thrown);
    const rival = earlier.find((other) => other.connection === name && isRival(other, found, message));
    throw rival ? new Error(`${message} ${describeRival(rival, found)}`) : thrown;
  }
}

/** Whether the error names the queue of an earlier handler, and a key that both have. */
function isRival(other: AddedHandler, found: FoundHandler, message: string): boolean {
  const shared = keysOf(found.mark.routingKey).filter((key) => keysOf(other.mark.routingKey).includes(key));
  return message.includes(quote(other.consumer.queue)) && shared.some((key) => message.includes(quote(key)));
}

function describeRival(rival: FoundHandler, found: FoundHandler): string {
  if (rival.mark !== found.mark || rival.name !== found.name) return `The other is ${rival.name}.`;
  return `Its class is listed in ${rival.module.name} and again in ${found.module.name}, so Nest makes it twice.`;
}

export function keysOf(subscription: Subscription): string[] {
  return [subscription].flat().map((key) => (typeof key === "string" ? key : key?.routingKey));
}

export function connectionNamed<Named extends NamedConnection>(connections: readonly Named[], name: string): Named {
  const found = connections.find((connection) => connection.name === name);
  if (found) return found;
  const names = connections.map((connection) => quote(connection.name)).join(", ");
  throw new HoplineError("INVALID_OPTION", `There is no connection ${quote(name)}. HoplineModule has set up ${names}.`);
}

function configOf(modules: ModulesContainer): ApplicationConfig {
  return membersOf(modules, ["providers"]).find(({ wrapper }) => wrapper.token === ApplicationConfig)?.wrapper.instance;
}

/** The others on its queue would go on taking the messages of a handler that is left out, and park them. */
function strandedHandlers(
  connections: readonly NamedConnection[],
  handlers: readonly FoundHandler[],
  added: readonly AddedHandler[],
): string[] {
  return connections.flatMap(({ name, connection, settings: { consumers } }) =>
    handlers
      .filter(({ mark }) => (mark.options?.connection ?? defaultName) === name)
      .filter((found) => typeof consumers === "object" && consumers[found.name] === false)
      .flatMap((found) => {
        const queue = queueOf(found, connection.serviceName);
        const kept = added.find((other) => other.connection === name && other.consumer.queue === queue);
        if (!kept) return [];
        const why = `${kept.name} reads its queue ${quote(kept.consumer.queue)}, and would park its messages`;
        return `The option consumers leaves out ${found.name}, but ${why}. Leave out both, or give one a queueSuffix.`;
      }),
  );
}

/** The queue that a handler would read. Nothing if its arguments are wrong, which a replica that runs it will report. */
function queueOf({ mark }: FoundHandler, serviceName: string): string | undefined {
  const { connection: _, ...options } = mark.options ?? {};
  try {
    return mark.add(new Connection({ url: nowhereUrl, serviceName }), mark.routingKey, () => {}, options).queue;
  } catch {
    return undefined;
  }
}

/** A misspelt name would leave a consumer running that was meant to be left out. */
function unknownNames(connections: readonly NamedConnection[], handlers: readonly FoundHandler[]): string[] {
  return connections.flatMap(({ name, settings: { consumers } }) => {
    const known = handlers.filter(({ mark }) => (mark.options?.connection ?? defaultName) === name);
    const names = [...new Set(known.map((handler) => handler.name))];
    return Object.keys(consumers)
      .filter((given) => !names.includes(given))
      .map(
        (given) =>
          `The option consumers names ${quote(given)}, but connection ${quote(name)} has ${names.join(", ") || "none"}.`,
      );
  });
}

/** Nest cannot say whether a class is in some other application's module. So that is ruled out first. */
function unprovidedHandlers({ modules, connections }: Application): string[] {
  noteHandlersProvided(modules);
  if (connections.some(({ settings }) => settings.allowUnprovidedConsumers)) return [];
  const marks = unprovidedMarks();
  const faults = marks.map(({ decorator, owner, method }) => {
    const why = `No module of this application has ${nameOf(owner, undefined)} among its providers or controllers`;
    return `${decorator} on ${nameOf(owner, method)}: ${why}, so it gets no message. Add it to one, or pass allowUnprovidedConsumers.`;
  });
  if (isAnotherApplicationToCome()) {
    for (const fault of faults) logger.warn(`hopline: ${fault}`);
    return [];
  }
  // The fault is this application's, and not that of one which a later test makes.
  for (const { owner } of marks) noteProvided(owner);
  return faults;
}
