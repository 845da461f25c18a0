import { randomUUID } from "node:crypto";
import type { Provider } from "@nestjs/common";
import type { ModulesContainer } from "@nestjs/core";
import type { Connection } from "hopline";
import { HoplineError } from "hopline";
import { quote } from "hopline/extension";
import type { InstanceWrapper } from "./internals.js";
import type { Settings } from "./options.js";
import { getConnectionToken, getOptionsToken } from "./tokens.js";

/** One call of `forRoot` or `forRootAsync`, in an application. */
export interface Root {
  readonly name: string;
  readonly options: InstanceWrapper;
  readonly connection: InstanceWrapper;
}

/** What a root comes to. */
export interface NamedConnection {
  readonly name: string;
  readonly connection: Connection;
  readonly settings: Settings;
}

type Label = { readonly name: string; readonly id: string };

const labelToken = Symbol("hopline root");
/** The roots that are in no application yet. */
const unused = new Set<string>();

/** The provider by which a root is found. Without its id, Nest 10 would take two roots that look alike for one. */
export function labelRoot(name: string): Provider {
  const label: Label = { name, id: randomUUID() };
  unused.add(label.id);
  return { provide: labelToken, useValue: label };
}

/** Notes that an application is made of these modules. */
export function noteRootsUsed(modules: ModulesContainer): void {
  for (const { providers } of modules.values()) unused.delete((providers.get(labelToken)?.instance as Label)?.id);
}

/** Whether this process has the module of an application that is yet to be made. */
export function isAnotherApplicationToCome(): boolean {
  return unused.size > 0;
}

export function rootsOf(modules: ModulesContainer): Root[] {
  const roots = [...modules.values()].flatMap(({ providers }) => {
    const { name } = (providers.get(labelToken)?.instance as Label | undefined) ?? {};
    const [options, connection] = [getOptionsToken(name), getConnectionToken(name)].map((token) =>
      providers.get(token),
    );
    return name !== undefined && options && connection ? [{ name, options, connection }] : [];
  });
  for (const { name, options } of roots) {
    const fail = (why: string): never => {
      throw new HoplineError("INVALID_OPTION", `HoplineModule's connection ${quote(name)} ${why}`);
    };
    if (roots.filter((root) => root.name === name).length > 1) {
      fail("is set up twice. The module is global, so call forRoot once, or give each call a name.");
    }
    if (!options.isDependencyTreeStatic()) fail("has options that depend on a request-scoped provider.");
  }
  return roots;
}
