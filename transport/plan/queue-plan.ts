import { isDeepStrictEqual } from "node:util";
import type { Headers } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import { checkPrefetch } from "../connection/settings.js";
import type { QueueOptions, SharedQueueOptions } from "../consume/options.js";
import { checkTable } from "../driver/table-values.js";
import { HoplineError } from "../errors/errors.js";
import { checkBoolean, checkInteger, checkObject, checkShortString, invalid } from "../errors/input.js";
import { checkOptions } from "../errors/option-names.js";
import { show } from "../errors/thrown.js";
import type { MessageKind } from "../pipeline/middleware.js";
import { ourHeaders } from "../settle/bookkeeping.js";
import type { Part } from "./declarer.js";
import { bindingsOf, checkDeclarable, type Source } from "./patterns.js";

const queueOptions = ["type", "singleActiveConsumer", "expiresMs", "arguments"] as const;

/** What registrations asked for: `prefetch`, and queue arguments by name. `undefined` leaves an argument out. */
type Choices = Map<string, unknown>;

/** For queues that keep messages for an operator. Each look at a message counts as a delivery, hence the limit. */
export const keepingArguments = { "x-queue-type": "quorum", "x-delivery-limit": 100_000 };

/** Ten years. RabbitMQ closes the channel over a longer TTL, of a queue or of a message. */
export const longestExpiryMs = 315_360_000_000;

/** Everything about one queue that its handlers share. */
export class QueuePlan {
  readonly name: string;
  readonly source: Source;
  /** The dead and delay parts that this queue has needed so far. */
  readonly joined = new Set<Part>();
  readonly deadPart: Part;
  /** Whether one of its handlers has an `orderBy`. */
  keepsOrder = false;
  /** Whether one of its handlers takes one message at a time. */
  isSerial = false;
  #choices: Choices = new Map();
  #exchanges: Part = [];
  #bindings: Part = [];
  #arguments: Headers;
  #part: Part | undefined;

  constructor(source: Source) {
    this.name = checkDeclarable("The queue's name", source.queue);
    if (!source.ephemeralName) checkDeclarable("The name of the queue's dead queue", deadQueueName(source.queue));
    this.source = source;
    this.deadPart = [{ kind: "queue", name: deadQueueName(this.name), arguments: keepingArguments }];
    this.#arguments = source.defaultArguments;
  }

  get carries(): MessageKind {
    if (this.source.external?.replies) return "request";
    const { pattern } = this.source.endpoint;
    return pattern === "service-request" ? "request" : pattern === "service-response" ? "result" : "event";
  }

  get isEphemeral(): boolean {
    return this.source.ephemeralName !== undefined;
  }

  /** Whether declaring it is this service's business. */
  get isOurs(): boolean {
    return this.source.external?.declare ?? true;
  }

  /**
   * A queue that may be gone or full when a delay ends would orphan the message, or stall the ladder for everyone.
   * A stream would show it again to all of its readers.
   */
  get takesDelayed(): boolean {
    const { "x-overflow": overflow, "x-queue-type": type } = this.#arguments;
    return !this.isEphemeral && !String(overflow).startsWith("reject-publish") && type !== "stream";
  }

  /** Whether it may be a quorum queue. One that someone else declares has whatever arguments they gave it. */
  get mayBeQuorum(): boolean {
    return (this.#arguments["x-queue-type"] ?? "quorum") === "quorum" && !this.source.external?.exclusive;
  }

  get isSingleActive(): boolean {
    return this.#arguments["x-single-active-consumer"] === true;
  }

  /**
   * An exchange with the queue's name, which leads to the queue alone. Permissions go by name, so a user who may declare
   * and bind the queue can write to it this way. Other programs have uses of their own for such an exchange.
   */
  get ownExchange(): Part | undefined {
    const { name } = this;
    if (this.source.external) return undefined;
    const match = { "x-match": "all", [ourHeaders.toQueue]: name };
    return [
      { kind: "exchange", name, type: "headers" },
      { kind: "binding", source: name, to: "queue", destination: name, key: "", arguments: match },
    ];
  }

  get prefetch(): number | undefined {
    return this.#choices.get("prefetch") as number | undefined;
  }

  get arguments(): Headers {
    return this.#arguments;
  }

  /** The exchanges, the queue and its bindings. It is a new object after each change. */
  get part(): Part {
    this.#part ??= [...this.#exchanges, ...(this.isOurs ? this.#queue() : []), ...this.#bindings];
    return this.#part;
  }

  get exchanges(): Part {
    return this.#exchanges;
  }

  /**
   * Adds a registration's keys and options, or throws and changes nothing. An option that is left out agrees with any.
   *
   * @param isLive The queue may have been declared, so its arguments can no longer change.
   */
  extend(source: Source, keys: readonly string[], options: SharedQueueOptions, isLive: boolean): void {
    checkSameQueue(this.source, source);
    const bindings = (source.feeds ?? [source]).flatMap((feed) => bindingsOf(feed, "queue", this.name, keys));
    const choices = new Map(this.#choices);
    for (const [name, value] of choicesIn(options)) {
      const settled = choices.has(name) || (isLive && name !== "prefetch");
      const current = choices.has(name) ? choices.get(name) : this.#arguments[name];
      if (settled && !isDeepStrictEqual(current, value)) {
        const clash = `The handlers of queue ${quote(this.name)} disagree on ${name}: ${show(current)} and ${show(value)}.`;
        throw new HoplineError("INVALID_OPTION", `${clash} Make them agree, or give one a queue of its own.`);
      }
      choices.set(name, value);
    }
    const { prefetch: _, ...merged } = { ...this.source.defaultArguments, ...Object.fromEntries(choices) };
    const checked = checkTable("queue.arguments", merged);
    if ("x-dead-letter-routing-key" in checked && !("x-dead-letter-exchange" in checked)) {
      const refusal = "RabbitMQ refuses a deadLetterRoutingKey without a deadLetterExchange.";
      throw new HoplineError("INVALID_OPTION", `${refusal} Give both, or leave it out.`);
    }
    this.#arguments = checked;
    this.#choices = choices;
    const isNew = (exchange: unknown): boolean => !this.#exchanges.some((known) => isDeepStrictEqual(known, exchange));
    this.#exchanges = [...this.#exchanges, ...source.part.filter(isNew)];
    this.#bindings = [...this.#bindings, ...bindings];
    this.#part = undefined;
  }

  #queue(): Part {
    const { external } = this.source;
    const traits = external && { exclusive: external.exclusive, external: true };
    return [{ kind: "queue", name: this.name, arguments: this.#arguments, ...traits }];
  }
}

export function deadQueueName(queue: string): string {
  return `${queue}.dead`;
}

function checkSameQueue(first: Source, second: Source): void {
  if (isDeepStrictEqual(first.external, second.external)) return;
  const [one, other] = [first, second].map(({ external }) => (external ? show(external) : "a pattern's own queue"));
  const clash = `The handlers of queue ${quote(first.queue)} describe it differently: ${one} and ${other}.`;
  throw new HoplineError("INVALID_OPTION", `${clash} Make them agree, or give one a queue of its own.`);
}

function choicesIn(options: SharedQueueOptions): Choices {
  const { prefetch, deadLetterExchange, deadLetterRoutingKey } = options;
  const queue: QueueOptions = checkOptions("queue", options.queue ?? {}, queueOptions);
  const { type, singleActiveConsumer, expiresMs } = queue;
  const choices: Choices = new Map();
  if (prefetch !== undefined) choices.set("prefetch", checkPrefetch("prefetch", prefetch));
  if (deadLetterExchange !== undefined) {
    choices.set("x-dead-letter-exchange", checkShortString("deadLetterExchange", deadLetterExchange));
  }
  if (deadLetterRoutingKey !== undefined) {
    choices.set("x-dead-letter-routing-key", checkShortString("deadLetterRoutingKey", deadLetterRoutingKey));
  }
  if (type !== undefined) {
    if (type !== "quorum" && type !== "classic") throw invalid("queue.type", '"quorum" or "classic"', type);
    choices.set("x-queue-type", type);
  }
  if (singleActiveConsumer !== undefined) {
    choices.set("x-single-active-consumer", checkBoolean("queue.singleActiveConsumer", singleActiveConsumer));
  }
  if (expiresMs !== undefined) {
    choices.set(
      "x-expires",
      expiresMs === false ? undefined : checkInteger("queue.expiresMs", expiresMs, 1, longestExpiryMs),
    );
  }
  for (const [name, value] of Object.entries(checkObject("queue.arguments", queue.arguments ?? {}))) {
    choices.set(name, value);
  }
  return choices;
}
