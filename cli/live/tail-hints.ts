import type { Connection } from "hopline";
import { routingKeyOverlaps, serviceEventQueueName, serviceRequestQueueName } from "hopline/spec";
import type { BindingInfo } from "hopline/tck";
import { Spelling } from "../../spec/checks/spelling.js";
import { ownerOfDeadQueue } from "../../spec/retry-names.js";
import { quote } from "../../spec/text.js";
import type { Broker } from "./broker.js";
import { isNamedAfter, readConnectionName, readExchangeName, readServiceQueueName, tailService } from "./names.js";

/** What a vhost knows of the words that people give `tail`. */
export interface Vocabulary {
  /** The keys by which each service is bound to the watched exchange, as far as they are known. */
  readonly services: ReadonlyMap<string, readonly string[]>;
  readonly streams: ReadonlySet<string>;
  /** Every key and pattern by which something else is bound to that exchange. */
  readonly keys: readonly string[];
}

const keysShown = 10;

/** A sentence for each key that was probably meant as something else. Nothing in it is worth failing for. */
export async function hintsFor(
  keys: readonly string[],
  exchange: string,
  broker: Broker,
  connection: Connection,
): Promise<string[]> {
  const words = keys.filter((key) => key !== "#" && key !== "");
  if (words.length === 0) return [];
  const vocabulary = (await listed(exchange, broker)) ?? (await probed(words, exchange, connection));
  return words.flatMap((word) => hintFor(word, vocabulary) ?? []);
}

export function hintFor(word: string, { services, streams, keys }: Vocabulary): string | undefined {
  // A pattern that takes everything says nothing of which keys there are.
  const known = keys.filter((key) => /[^#*.]/.test(key));
  if (known.includes(word)) return undefined;
  if (services.has(word)) return `${quote(word)} is a service, and tail takes routing keys. ${waysTo(word, services)}`;
  if (streams.has(word)) return `${quote(word)} is a stream. To watch it, pass --stream ${forShell(word)}.`;
  if (known.some((key) => routingKeyOverlaps(key, word))) return undefined;
  const stem = word.replace(/\.?[*#]$/, "");
  const below = stem !== "" && known.some((key) => key.startsWith(`${stem}.`)) ? `${stem}.#` : undefined;
  const key = below ?? new Spelling(known).closestTo(word);
  if (key !== undefined) return `No queue is bound by ${quote(word)}. Did you mean ${forShell(key)}?`;
  if (word.split(".").some((part) => part.length > 1 && /[*#]/.test(part)))
    return `In ${quote(word)}, * or # is plain text: a wildcard stands alone between dots, as in 'Order.#'.`;
  const service = new Spelling(services.keys()).closestTo(word);
  if (service === undefined) return undefined;
  return `${quote(word)} is taken as a routing key. Did you mean service ${quote(service)}? ${waysTo(service, services)}`;
}

function waysTo(service: string, services: Vocabulary["services"]): string {
  const keys = services.get(service) ?? [];
  const sends = `For what it sends, pass --source ${forShell(service)} and no key.`;
  if (keys.length === 0) return sends;
  const rest = keys.length > keysShown ? ` and ${keys.length - keysShown} more` : "";
  return `${sends} For what it receives, name its keys: ${keys.slice(0, keysShown).map(forShell).join(" ")}${rest}`;
}

function forShell(word: string): string {
  return /^[\w.-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** The keys by which queues and exchanges other than those of `tail` are bound to an exchange. */
export function keysBoundIn(bindings: readonly BindingInfo[]): string[] {
  const ofOthers = bindings.filter(
    ({ destination }) => !isNamedAfter(ownerOf(destination) ?? destination, tailService),
  );
  return [...new Set(ofOthers.map(({ routing_key }) => routing_key))].sort();
}

function ownerOf(queue: string): string | undefined {
  return ownerOfDeadQueue(queue) === undefined ? readServiceQueueName(queue)?.owner : undefined;
}

function listed(exchange: string, broker: Broker): Promise<Vocabulary | undefined> {
  return broker.consult(async (api) => {
    const [bindings, exchanges, connections] = await Promise.all([
      api.bindings(),
      api.exchanges(),
      api.connections().catch(() => []),
    ]);
    const names = [
      ...bindings.map(({ destination }) => ownerOf(destination)),
      ...connections.map(({ client_properties }) => readConnectionName(client_properties?.connection_name)),
    ];
    const services = new Map(names.flatMap((name) => (name === undefined ? [] : [[name, [] as string[]]])));
    const here = bindings.filter(({ source }) => source === exchange);
    for (const { destination, routing_key } of here) services.get(ownerOf(destination) ?? "")?.push(routing_key);
    const streams = exchanges.filter(({ name, type }) => type === "topic" && name !== exchange);
    return {
      services,
      streams: new Set(streams.flatMap((each) => readExchangeName(each)?.stem ?? [])),
      keys: keysBoundIn(here),
    };
  });
}

/** AMQP can only ask for a queue by its name. The broker logs each miss, so words that look like keys are spared. */
async function probed(words: readonly string[], exchange: string, connection: Connection): Promise<Vocabulary> {
  const services = new Map<string, string[]>();
  for (const word of words.filter((each) => !/[.*#]/.test(each))) {
    const queues = [serviceEventQueueName(exchange, word), serviceRequestQueueName(word)];
    await Promise.any(queues.map((queue) => connection.queueCounts(queue))).then(
      () => services.set(word, []),
      () => {},
    );
  }
  return { services, streams: new Set(), keys: [] };
}
