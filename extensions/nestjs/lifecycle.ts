import type { ExternalContextCreator, ModulesContainer } from "@nestjs/core";
import { quote } from "hopline/extension";
import { noteHandlersProvided } from "./handlers.js";
import { ManagedConnection } from "./managed-connection.js";
import { MethodCaller } from "./method-caller.js";
import { wrappersOf } from "./once.js";
import { logger, settingsOf } from "./options.js";
import { type AddedHandler, keysOf, register } from "./registration.js";
import { noteRootsUsed, rootsOf } from "./roots.js";

/** Takes all the connections of one application through its life. */
export class Lifecycle {
  readonly #modules: ModulesContainer;
  readonly #creator: ExternalContextCreator;
  #connections: ManagedConnection[] | undefined;
  #handlers: AddedHandler[] = [];
  /** Nest 10 and 11 run the hooks of the start twice for a microservice whose `init()` is called before `listen()`. */
  #started: Promise<void> | undefined;
  #consuming: Promise<void> | undefined;
  /** The inner module that Nest shuts down first. Two shutdowns may overlap, so counting the calls would not tell. */
  #firstToStop: object | undefined;

  constructor(modules: ModulesContainer, creator: ExternalContextCreator) {
    this.#modules = modules;
    this.#creator = creator;
    noteRootsUsed(modules);
    noteHandlersProvided(modules);
  }

  /** Ask only once every provider has been made. */
  get connections(): readonly ManagedConnection[] {
    this.#connections ??= rootsOf(this.#modules).map(
      ({ name, connection, options }) =>
        new ManagedConnection({ name, connection: connection.instance, settings: settingsOf(options.instance) }),
    );
    return this.#connections;
  }

  get handlers(): readonly AddedHandler[] {
    return this.#handlers;
  }

  /** Before any provider's `onModuleInit`, so that each can publish. */
  async start(): Promise<void> {
    this.#started ??= this.#start();
    await this.#started;
  }

  /** After every provider's `onApplicationBootstrap`. */
  async consume(): Promise<void> {
    this.#consuming ??= this.#consume();
    await this.#consuming;
  }

  /** Both inner modules call it. The first one's call comes before any provider's `onModuleDestroy`, and does the work. */
  async drain(caller: object): Promise<void> {
    this.#firstToStop ??= caller;
    if (caller === this.#firstToStop) await Promise.all((this.#connections ?? []).map((each) => each.drain()));
  }

  /** Both inner modules call it. The last one's call comes after every provider's `onApplicationShutdown`, and closes. */
  async shutDown(caller: object): Promise<void> {
    if (caller !== this.#firstToStop) await this.#close();
  }

  async #start(): Promise<void> {
    this.#handlers = register({
      modules: this.#modules,
      connections: this.connections,
      callerOf: (found, { running }) =>
        new MethodCaller(this.#creator, found, running, wrappersOf(this.#modules, found)),
    });
    await this.#allOrNone((connection) => connection.start());
  }

  async #consume(): Promise<void> {
    await this.#allOrNone((connection) => connection.consume());
    for (const { name, mark, consumer } of this.#handlers) {
      logger.log(
        `${name} handles ${keysOf(mark.routingKey).map(quote).join(", ")} from queue ${quote(consumer.queue)}`,
      );
    }
  }

  /** Nest shuts nothing down after a failed start, and an open connection would keep the process alive. */
  async #allOrNone(step: (connection: ManagedConnection) => Promise<void>): Promise<void> {
    try {
      await Promise.all(this.connections.map(step));
    } catch (error) {
      await this.#close();
      throw error;
    }
  }

  async #close(): Promise<void> {
    await Promise.all((this.#connections ?? []).map((connection) => connection.close()));
  }
}
