import { existsSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { quote } from "../../spec/text.js";
import { remark } from "../dialogue.js";
import { reasonOf, WrongCall } from "../errors.js";
import { nestModulesIn, nestTopologies } from "./nest-module.js";

/** The least that counts as a connection. */
export interface HasTopology {
  topology(): unknown;
}

/** Which export to take the connections from. */
export interface Choice {
  readonly factory?: string;
  readonly module?: string;
}

type Exports = Record<string, unknown>;

/** A factory that takes longer may be waiting for a server. */
const patienceMs = 3000;

/**
 * The connections that a module exports, that its factory makes, or that its Nest module sets up. A module that exports a
 * connection has none of its functions called unless one is named, since any of them might start the service.
 */
export async function connectionsOf(path: string, { factory, module }: Choice): Promise<HasTopology[]> {
  const exported = await load(path);
  // Two levels: CommonJS exports arrive inside `default`, and one of them may be a list of connections.
  const ready = connectionsIn(Object.values(exported), 2);
  if (ready.length > 0 && (factory ?? module) === undefined) return ready;

  // A CommonJS module's exports are inside `default`.
  const all: Exports = { ...exported, ...(isCollection(exported.default) && exported.default) };
  const [factories, nestModules] = [factoriesIn(all), nestModulesIn(all)];
  if (module !== undefined || (factory === undefined && factories.size === 0 && nestModules.size > 0)) {
    return (await nestTopologies(path, nestModules, module)).map((topology) => ({ topology: () => topology }));
  }
  const [nestModule] = factory === undefined ? nestModules.keys() : [];
  return madeBy(path, factories, factory).catch((error: Error) => {
    if (nestModule !== undefined) error.message += ` To read its Nest module, pass --module ${nestModule}.`;
    throw error;
  });
}

async function madeBy(path: string, factories: Map<string, () => unknown>, named?: string): Promise<HasTopology[]> {
  const [name, make] = chooseFactory(path, factories, named);
  const slow = setTimeout(() => remark(`${path}: still waiting for the factory ${quote(name)}.`), patienceMs).unref();
  let result: unknown;
  try {
    result = await settled(await make());
  } catch (error) {
    throw new Error(`${path}: the factory ${quote(name)} failed: ${reasonOf(error)}`, { cause: error });
  } finally {
    clearTimeout(slow);
  }
  const made = connectionsIn([result], 2);
  if (made.length > 0) return made;
  throw new WrongCall(`${path}: the factory ${quote(name)} must give a connection, or a list or plain object of them.`);
}

async function load(path: string): Promise<Exports> {
  if (!existsSync(path)) throw new WrongCall(`${path}: no such file`);
  return import(pathToFileURL(path).href).catch((error: NodeJS.ErrnoException) => {
    if (error?.code !== "ERR_UNKNOWN_FILE_EXTENSION") throw new Error(`${path} failed to load: ${reasonOf(error)}`);
    throw new WrongCall(
      `${path}: Node.js cannot load this. Name the compiled file, or set NODE_OPTIONS="--import tsx".`,
    );
  });
}

/** The exported functions and promises, by name. */
function factoriesIn(exported: Exports): Map<string, () => unknown> {
  const factories = new Map<string, () => unknown>();
  for (const [name, value] of Object.entries(exported)) {
    if (value instanceof Promise) factories.set(name, () => value);
    else if (typeof value === "function" && !/^class\b/.test(String(value))) factories.set(name, () => value());
  }
  return factories;
}

function chooseFactory<T>(path: string, factories: Map<string, T>, named: string | undefined): [string, T] {
  const names = [...factories.keys()];
  const name = named ?? (names.length === 1 ? names[0] : undefined) ?? "default";
  const factory = factories.get(name);
  if (factory) return [name, factory];
  const list = names.map(quote).join(", ") || "none";
  if (named !== undefined)
    throw new WrongCall(`--factory: ${path} exports no function ${quote(name)}. It has ${list}.`);
  throw new WrongCall(
    names.length > 0
      ? `${path} exports no connection, and several functions. Choose one of ${list} with --factory.`
      : `${path} exports no connection. Add one, or a function that makes one: export const connection = new Connection(…)`,
  );
}

/** A factory's list or object may hold promises of connections. */
async function settled(made: unknown): Promise<unknown> {
  return isCollection(made) && !("topology" in made) ? Promise.all(Object.values(made)) : made;
}

function connectionsIn(values: unknown[], levels: number): HasTopology[] {
  return values.flatMap((value) => {
    if (typeof value === "object" && typeof (value as HasTopology | null)?.topology === "function")
      return [value as HasTopology];
    return isCollection(value) && levels > 0 ? connectionsIn(Object.values(value), levels - 1) : [];
  });
}

function isCollection(value: unknown): value is object {
  if (typeof value !== "object" || value === null) return false;
  return Array.isArray(value) || [null, Object.prototype].includes(Object.getPrototypeOf(value));
}
