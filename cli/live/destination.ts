import { type Command, Option } from "commander";
import type { ExternalExchange } from "hopline";
import { DefaultEventExchangeName, topicExchangeName } from "hopline/spec";
import { Spelling } from "../../spec/checks/spelling.js";
import { quote } from "../../spec/text.js";
import { codeOf, WrongCall } from "../errors.js";
import { someText } from "../option-values.js";
import type { Broker } from "./broker.js";
import { readExchangeName } from "./names.js";

export type ExchangeType = ExternalExchange["type"];

/** The options by which `publish` and `tail` name an exchange. */
export interface DestinationFlags {
  stream?: string;
  exchange?: string;
  exchangeType?: ExchangeType;
  declare?: boolean;
}

const exchangeTypes: readonly ExchangeType[] = ["topic", "direct", "fanout", "headers"];

/** Adds `--stream`, `--exchange` and `--exchange-type`. */
export function addDestinationOptions(command: Command): Command {
  const exchange = new Option("--exchange <name>", "any exchange, by its full name");
  return command
    .option("--stream <name>", `the stream (default: ${DefaultEventExchangeName})`, someText)
    .addOption(exchange.argParser(someText).conflicts("stream"))
    .addOption(
      new Option(
        "--exchange-type <type>",
        "how that exchange routes (default: what its name says, or for tail the management API)",
      ).choices(exchangeTypes),
    );
}

/** A stream, or an external exchange. */
export class Destination {
  /** Nothing for an external exchange. */
  readonly stream: string | undefined;
  readonly exchange: string;
  readonly #type: ExchangeType | undefined;
  readonly #declares: boolean;
  readonly #broker: Broker;

  constructor({ stream, exchange, exchangeType, declare = false }: DestinationFlags, broker: Broker) {
    if (exchangeType && exchange === undefined) throw new WrongCall("--exchange-type goes with --exchange.");
    this.exchange = exchange ?? topicExchangeName(stream ?? DefaultEventExchangeName);
    this.stream = exchange === undefined ? (stream ?? DefaultEventExchangeName) : undefined;
    this.#type = exchangeType ?? typeByName(this.exchange);
    this.#declares = declare && !exchange?.startsWith("amq.");
    this.#broker = broker;
    if (this.#declares && !this.#type)
      throw new WrongCall(`--declare needs --exchange-type to create an exchange: one of ${exchangeTypes.join(", ")}.`);
  }

  /** As it stands in a sentence. */
  toString(): string {
    return this.stream === undefined ? `exchange ${quote(this.exchange)}` : `stream ${quote(this.stream)}`;
  }

  /** Nothing if no one says, or if a plugin has brought the type. */
  async type(): Promise<ExchangeType | undefined> {
    if (this.#type) return this.#type;
    const info = await this.#broker.consult((api) =>
      api.get<{ type: string }>(["exchanges", api.vhost, this.exchange]),
    );
    return exchangeTypes.find((type) => type === info?.type);
  }

  /** For the transport, to which the type matters only for declaring and for choosing binding keys. */
  external(type: ExchangeType = this.#type ?? "topic"): ExternalExchange {
    return { exchange: this.exchange, type, declare: this.#declares };
  }

  /** Throws the error again, in the command line's terms if it means that there is no such exchange. */
  async blame(error: unknown): Promise<never> {
    if (codeOf(error) !== "TOPOLOGY_MISSING") throw error;
    const meant = await this.#meant();
    const way = meant ? `Did you mean ${meant}?` : "Check the names, or pass --declare to create it.";
    throw new Error(`Vhost ${quote(this.#broker.vhost)} has no ${this}. ${way}`, { cause: error });
  }

  async #meant(): Promise<string | undefined> {
    const options = new Map<string, string>();
    for (const exchange of (await this.#broker.consult((api) => api.exchanges())) ?? []) {
      if (exchange.name !== "") options.set(exchange.name, "--exchange");
      const stream = exchange.type === "topic" ? readExchangeName(exchange)?.stem : undefined;
      if (stream !== undefined && !options.has(stream)) options.set(stream, "--stream");
    }
    const name = new Spelling(options.keys()).closestTo(this.stream ?? this.exchange);
    return name === undefined ? undefined : `${options.get(name)} ${quote(name)}`;
  }
}

/** RabbitMQ's own exchanges and gomessaging's say it in their names. */
function typeByName(name: string): ExchangeType | undefined {
  if (name === "amq.match") return "headers";
  return exchangeTypes.find((type) => name === `amq.${type}` || readExchangeName({ name, type }));
}
