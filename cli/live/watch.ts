import { randomUUID } from "node:crypto";
import type { ByteStage, Connection, Consumer } from "hopline";
import { type Headers, matchRoutingKey } from "hopline/spec";
import type { BindingInfo } from "hopline/tck";
import { quote } from "../../spec/text.js";
import { WrongCall } from "../errors.js";
import type { Broker } from "./broker.js";
import type { Destination } from "./destination.js";
import { tailService } from "./names.js";
import { keysBoundIn } from "./tail-hints.js";

/** What `tail` subscribes to. */
export interface Watch {
  /** It reads after "Watching". */
  readonly description: string;
  /** Why it may show less than was asked for. */
  readonly caveat?: string;
  /** A fanout or headers exchange pays no heed to keys, so those are applied here. */
  shows(routingKey: string): boolean;
  addTo(connection: Connection, stage: ByteStage): Consumer;
}

/** A reader that falls behind loses the oldest of its own copies, and never fills the broker or refuses a publisher. */
const bounds = { "x-max-length": 10_000, "x-max-length-bytes": 64 * 2 ** 20, "x-overflow": "drop-head" };
const ignore = (): void => {};
const isPattern = (key: string): boolean => /(?:^|\.)[*#](?:\.|$)/.test(key);

/** @param given Routing keys or patterns. None stands for all. */
export async function planWatch(
  destination: Destination,
  given: readonly string[],
  match: Headers | undefined,
  broker: Broker,
): Promise<Watch> {
  const { stream } = destination;
  const wanted = given.length > 0 ? given : ["#"];
  const type = (await destination.type()) ?? (match && "headers");
  if (match && type !== "headers")
    throw new WrongCall(`--match is for a headers exchange, and ${destination} is of kind ${type}.`);
  const keys = type === "direct" ? await exactKeys(wanted, destination, broker) : wanted;
  const matching = match ? `, with the headers ${JSON.stringify(match)}` : "";
  const description = `${describeKeys(keys)} on ${destination}${matching}`;

  if (stream !== undefined) {
    const options = { ephemeral: true, queue: { type: "classic", arguments: bounds }, retry: false } as const;
    return {
      description,
      shows: () => true,
      addTo: (connection, stage) =>
        connection.addCustomStreamConsumer(stream, keys, ignore, { ...options, use: { stage } }),
    };
  }
  const queue = {
    queue: `${tailService}-${randomUUID()}`,
    exclusive: true,
    arguments: { ...bounds, "x-queue-type": "classic" },
  };
  const boundTo = { ...destination.external(type), ...(match && { match }) };
  const isUnsure = type === undefined && keys.some(isPattern);
  return {
    description,
    ...(isUnsure && { caveat: "If that is a direct exchange, no pattern matches there: name exact keys." }),
    shows: (key) => type === "topic" || type === "direct" || keys.some((each) => matchRoutingKey(each, key)),
    addTo(connection, stage) {
      const options = { retry: false, use: { stage } } as const;
      const consumer = connection.addExternalConsumer({ ...queue, boundTo }, keys, ignore, options);
      // It binds nothing, and takes whatever the exchange sends under other keys.
      if (!keys.includes("#")) connection.addExternalConsumer(queue, "#", ignore, options);
      return consumer;
    },
  };
}

function describeKeys(keys: readonly string[]): string {
  if (keys.includes("#")) return "every routing key";
  return `routing ${keys.length === 1 ? "key" : "keys"} ${keys.map(quote).join(", ")}`;
}

/** A direct exchange takes a pattern as text, so each stands for the keys that it matches among those bound there. */
async function exactKeys(wanted: readonly string[], destination: Destination, broker: Broker): Promise<string[]> {
  if (!wanted.some(isPattern)) return [...wanted];
  const bindings = await broker.consult((api) =>
    api.get<BindingInfo[]>(["exchanges", api.vhost, destination.exchange, "bindings", "source"]),
  );
  const bound = keysBoundIn(bindings ?? []).filter((key) => !isPattern(key));
  const keys = wanted.flatMap((each) => {
    const matches = isPattern(each) ? bound.filter((key) => matchRoutingKey(each, key)) : [each];
    if (matches.length > 0) return matches;
    const why = bindings ? `no key that is bound there matches ${quote(each)}` : "its keys cannot be listed";
    throw new WrongCall(`The ${destination} is direct, and ${why}. Name the exact keys to watch.`);
  });
  return [...new Set(keys)];
}
