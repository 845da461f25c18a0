import { isDeepStrictEqual } from "node:util";
import type { Headers } from "../../spec/index.js";
import { deadQueueName } from "../../spec/retry-names.js";
import { quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import { show } from "../base/thrown.js";
import { checkTable } from "../driver/table-values.js";
import type { MessageKind } from "../message/middleware.js";
import { ourHeaders } from "../message/our-headers.js";
import type { Declarations } from "./declarations.js";
import { bindingsOf, checkDeclarable, type Source } from "./patterns.js";
import { type Choices, choicesIn, type SharedQueueOptions } from "./queue-options.js";

/** For queues that keep messages for an operator. Each look at a message counts as a delivery, hence the limit. */
export const keepingArguments = { "x-queue-type": "quorum", "x-delivery-limit": 100_000 };

/** What the plan needs to know of a handler under one key or pattern. */
export interface PlannedHandler {
  readonly routingKey: string;
  readonly orderBy?: unknown;
  readonly concurrency?: number;
}

/** Everything about one queue that its handlers share. Only an `add…` call changes it. */
export class QueuePlan {
  readonly name: string;
  readonly source: Source;
  readonly deadQueue: Declarations;
  #keepsOrder = false;
  #isSerial = false;
  #choices: Choices = new Map();
  #exchanges: Declarations = [];
  #bindings: Declarations = [];
  #arguments: Headers;
  #declarations: Declarations | undefined;

  constructor(source: Source) {
    this.name = checkDeclarable("The queue's name", source.queue);
    if (!source.ephemeralName) checkDeclarable("The name of the queue's dead queue", deadQueueName(source.queue));
    this.source = source;
    this.deadQueue = [{ kind: "queue", name: deadQueueName(this.name), arguments: keepingArguments }];
    this.#arguments = source.defaultArguments;
  }

  get carries(): MessageKind {
    if (this.source.external?.replies) return "request";
    const { pattern } = this.source.endpoint;
    return pattern === "service-request" ? "request" : pattern === "service-response" ? "result" : "event";
  }

  /** Whether one of its handlers has an `orderBy`. */
  get keepsOrder(): boolean {
    return this.#keepsOrder;
  }

  /** Whether one of its handlers takes one message at a time. */
  get isSerial(): boolean {
    return this.#isSerial;
  }

  get isEphemeral(): boolean {
    return this.source.ephemeralName !== undefined;
  }

  /** Its name without any random part, for metrics. */
  get lastingName(): string {
    return this.source.ephemeralName ?? this.name;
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
  get ownExchange(): Declarations | undefined {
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
  get declarations(): Declarations {
    this.#declarations ??= [...this.#exchanges, ...(this.isOurs ? this.#queue() : []), ...this.#bindings];
    return this.#declarations;
  }

  /** What its consumer declares. No operator can create an ephemeral queue in advance. */
  declarationsUnder(declare: boolean): Declarations {
    if (declare) return this.declarations;
    return this.isEphemeral ? this.declarations.filter(({ kind }) => kind !== "exchange") : [];
  }

  get exchanges(): Declarations {
    return this.#exchanges;
  }

  /**
   * Adds a registration's keys and options, or throws and changes nothing. An option that is left out agrees with any.
   *
   * @param isLive The queue may have been declared, so its arguments can no longer change.
   */
  extend(source: Source, handlers: readonly PlannedHandler[], options: SharedQueueOptions, isLive: boolean): void {
    checkSameQueue(this.source, source);
    const keys = handlers.map(({ routingKey }) => routingKey);
    const bindings = (source.boundTo ?? [source]).flatMap((from) => bindingsOf(from, "queue", this.name, keys));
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
    this.#exchanges = [...this.#exchanges, ...source.declarations.filter(isNew)];
    this.#bindings = [...this.#bindings, ...bindings];
    this.#declarations = undefined;
    this.#keepsOrder ||= handlers.some(({ orderBy }) => orderBy);
    this.#isSerial ||= handlers.some(({ concurrency }) => concurrency === 1);
  }

  #queue(): Declarations {
    const { external } = this.source;
    const traits = external && { exclusive: external.exclusive, external: true };
    return [{ kind: "queue", name: this.name, arguments: this.#arguments, ...traits }];
  }
}

function checkSameQueue(first: Source, second: Source): void {
  if (isDeepStrictEqual(first.external, second.external)) return;
  const [one, other] = [first, second].map(({ external }) => (external ? show(external) : "a pattern's own queue"));
  const clash = `The handlers of queue ${quote(first.queue)} describe it differently: ${one} and ${other}.`;
  throw new HoplineError("INVALID_OPTION", `${clash} Make them agree, or give one a queue of its own.`);
}
