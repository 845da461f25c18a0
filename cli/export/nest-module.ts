import type { Type } from "@nestjs/common";
import { quote } from "../../spec/text.js";
import { remark } from "../dialogue.js";
import { reasonOf, WrongCall } from "../errors.js";

/** Nest has `reflect-metadata` add this. */
type WithMetadata = typeof Reflect & { getOwnMetadataKeys?(target: object): unknown[] };

/** The exports that are Nest modules, by name. */
export function nestModulesIn(exported: Record<string, unknown>): Map<string, Type> {
  const isModule = (entry: [string, unknown]): entry is [string, Type] => {
    const keys = typeof entry[1] === "function" ? (Reflect as WithMetadata).getOwnMetadataKeys?.(entry[1]) : undefined;
    return !!keys?.some((key) => key === "imports" || key === "providers" || key === "controllers");
  };
  return new Map(Object.entries(exported).filter(isModule));
}

/** The topologies of the application whose root is the named module, or else the only one or `AppModule`. */
export async function nestTopologies(path: string, modules: Map<string, Type>, named?: string): Promise<unknown[]> {
  const names = [...modules.keys()];
  const name = named ?? (new Set(modules.values()).size === 1 ? names[0] : undefined) ?? "AppModule";
  const module = modules.get(name);
  if (!module) {
    const list = names.map(quote).join(", ") || "none";
    throw new WrongCall(
      named === undefined
        ? `${path} exports several Nest modules. Choose one of ${list} with --module.`
        : `--module: ${path} exports no Nest module ${quote(name)}. It has ${list}.`,
    );
  }
  const onIncomplete = (place: string): void =>
    remark(`${path}: ${place} injects a Connection. What is added to it there is missing: add that in setUp.`);
  const topologies = await import("hopline/nestjs")
    .then(({ topologiesOf }) => topologiesOf(module, onIncomplete))
    .catch((cause) => {
      throw new Error(`${path}: the Nest module ${quote(name)} cannot be read: ${reasonOf(cause)}`, { cause });
    });
  if (topologies.length > 0) return topologies;
  const advice = "Name the application's root module, and run the hopline that it has installed.";
  throw new WrongCall(`${path}: the Nest module ${quote(name)} does not import HoplineModule.forRoot. ${advice}`);
}
