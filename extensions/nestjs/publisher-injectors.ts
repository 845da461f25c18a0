import { Inject } from "@nestjs/common";
import { type Connection, type ExternalExchange, type ExternalQueue, Publisher, type PublisherOptions } from "hopline";
import { check, toError } from "hopline/extension";
import type { OnConnection } from "./options.js";
import { type PublisherProvider, providePublisher } from "./publisher-providers.js";
import { defaultName } from "./tokens.js";

/**
 * Decorates a constructor's parameter or a property. The compiler cannot check what is injected, so write its type
 * yourself, such as `Publisher<typeof InvoiceSent>`.
 */
export interface PublisherInjector {
  (target: object, property: string | symbol | undefined, index?: number): void;
  /** For a factory's `inject`, and for a test's stand-in. Injectors with the same arguments have the same token. */
  readonly token: string;
}

type Options = PublisherOptions & OnConnection;

/** Injects a `Publisher` to the default event stream, as `addEventPublisher` makes it. */
export function InjectEventPublisher(options?: PublisherOptions & OnConnection): PublisherInjector {
  return injector("InjectEventPublisher", [], options, (connection, publisher) =>
    connection.addEventPublisher(publisher),
  );
}

/** Injects a `Publisher` to a named stream, as `addCustomStreamPublisher` makes it. */
export function InjectCustomStreamPublisher(
  stream: string,
  options?: PublisherOptions & OnConnection,
): PublisherInjector {
  return injector("InjectCustomStreamPublisher", [stream], options, (connection, publisher) =>
    connection.addCustomStreamPublisher(stream, publisher),
  );
}

/** Injects a `RequestPublisher` to a service, as `addServiceRequestPublisher` makes it. */
export function InjectRequestPublisher(
  targetService: string,
  options?: PublisherOptions & OnConnection,
): PublisherInjector {
  return injector("InjectRequestPublisher", [targetService], options, (connection, publisher) =>
    connection.addServiceRequestPublisher(targetService, publisher),
  );
}

/** Injects a `Publisher` to a queue, as `addQueuePublisher` makes it. */
export function InjectQueuePublisher(queue: string, options?: PublisherOptions & OnConnection): PublisherInjector {
  return injector("InjectQueuePublisher", [queue], options, (connection, publisher) =>
    connection.addQueuePublisher(queue, publisher),
  );
}

/** Injects a `RequestPublisher` to an exchange or queue outside gomessaging's names, as `addExternalPublisher` makes it. */
export function InjectExternalPublisher(
  place: ExternalExchange | ExternalQueue,
  options?: PublisherOptions & OnConnection,
): PublisherInjector {
  return injector("InjectExternalPublisher", [place], options, (connection, publisher) =>
    connection.addExternalPublisher(place, publisher),
  );
}

function injector(
  name: string,
  place: readonly unknown[],
  options: Options | undefined,
  add: (connection: Connection, publisher: Publisher) => void,
): PublisherInjector {
  const decorator = `@${name}`;
  const token = `${decorator}(${[...place, options ?? {}].map(describe).join(", ")})`;
  providePublisher(token, { decorator, add, ...prepare(options ?? {}) });
  const inject = Inject(token) as (...target: Parameters<PublisherInjector>) => void;
  return Object.assign(inject, { token });
}

/** Wrong options must fail only the application that injects them, and there name the class. */
function prepare(given: Options): Pick<PublisherProvider, "connection" | "create" | "fault"> {
  try {
    const { connection = defaultName, ...options } = check.object("The publisher's options", given);
    new Publisher(options);
    return { connection, create: () => new Publisher(options) };
  } catch (thrown) {
    return { connection: defaultName, create: () => new Publisher(), fault: toError(thrown) };
  }
}

const numbers = new WeakMap<object, number>();
let numbered = 0;

/** An argument as text. What it holds beyond plain data, such as a contract or a function, counts by its identity. */
function describe(argument: unknown): string {
  if (typeof argument !== "object" || argument === null) return describeMember(argument);
  const members = Object.entries(argument).map(([name, value]) => `${name}: ${describeMember(value)}`);
  return `{${members.sort().join(", ")}}`;
}

function describeMember(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(describeMember).join(", ")}]`;
  if (Object(value) !== value) return typeof value === "string" ? JSON.stringify(value) : String(value);
  if (isPlainData(value)) return describe(value);
  if (!numbers.has(value as object)) numbers.set(value as object, ++numbered);
  return `#${numbers.get(value as object)}`;
}

/** A contract or a codec is a plain object too, but holds a schema or a function. */
function isPlainData(value: unknown, depth = 0): boolean {
  if (Object(value) !== value) return true;
  const prototype = Object.getPrototypeOf(value);
  const isPlain = Array.isArray(value) || prototype === null || Object.getPrototypeOf(prototype) === null;
  return isPlain && depth < 5 && Object.values(value as object).every((member) => isPlainData(member, depth + 1));
}
