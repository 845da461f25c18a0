import type { DynamicModule, Type } from "@nestjs/common";
import type { Topology } from "hopline";
import { configLoadersIn, type InstanceWrapper, injectionsOf, makePreviewed, membersOf, preview } from "./internals.js";
import { checkRootOptions, connectionFor, type HoplineOptions, nowhereUrl, settingsOf } from "./options.js";
import { register } from "./registration.js";
import { type NamedConnection, noteRootsUsed, type Root, rootsOf } from "./roots.js";

/** On the factory of an outbox or an inbox. */
const addsNothing = Symbol.for("hopline.adds-no-topology");
const nowhere = { url: nowhereUrl, tls: undefined, credentials: undefined };

/**
 * The topology of each connection of an application, which is neither started nor made. Of its providers, only those
 * that `forRootAsync` injects are made, and those of `@nestjs/config`, so it needs no broker and no database. A wrong
 * use fails as it does at the start. A publisher that only HTTP middleware injects is missing.
 *
 * @param onIncomplete Gets each place that injects a `Connection`, since what is added there is missing. Default: none.
 */
export async function topologiesOf(
  module: Type | DynamicModule,
  onIncomplete: (place: string) => void = () => {},
): Promise<Topology[]> {
  const modules = await preview(module);
  const roots = rootsOf(modules);
  noteRootsUsed(modules);
  const made = new Map<InstanceWrapper, unknown>();
  if (roots.some(({ options }) => options.inject?.length)) {
    for (const loader of configLoadersIn(modules)) await makePreviewed(loader, made);
  }
  const connections: NamedConnection[] = [];
  for (const root of roots) connections.push(await previewConnection(root, made));
  if (roots.length > 0) register({ modules, connections, callerOf: () => ({ handler: () => {} }) });

  const tokens: unknown[] = roots.map(({ connection }) => connection.token);
  for (const { wrapper } of membersOf(modules, ["providers", "controllers"])) {
    if (addsNothing in Object(wrapper.metatype)) continue;
    for (const { token, place } of injectionsOf(wrapper)) if (tokens.includes(token)) onIncomplete(place);
  }
  return connections.map(({ connection }) => connection.topology());
}

async function previewConnection(
  { name, options }: Root,
  made: Map<InstanceWrapper, unknown>,
): Promise<NamedConnection> {
  const given = checkRootOptions((await makePreviewed(options, made)) as HoplineOptions);
  return { name, connection: await connectionFor({ ...given, ...nowhere }), settings: settingsOf(given) };
}
