import { isDeepStrictEqual } from "node:util";
import type { Headers } from "../../spec/index.js";
import { partitionName } from "../../spec/partition-names.js";
import { deadQueueName } from "../../spec/retry-names.js";
import { quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import { show } from "../base/thrown.js";
import { checkTable } from "../driver/table-values.js";
import type { MessageKind } from "../message/middleware.js";
import { ourHeaders } from "../message/our-headers.js";
import type { Declarations } from "./declarations.js";
import { PartitionPlan, partitionArguments } from "./partition-plan.js";
import { bindingsOf, checkDeclarable, queueSource, type Source } from "./patterns.js";
import { type Choices, choicesIn, ownChoices, type SharedQueueOptions } from "./queue-options.js";

/**
 * For queues that keep messages for an operator. Each look at a message can count as a delivery, and RabbitMQ 4 deletes
 * a message after 20 by default, hence the limit.
 */
export const keepingArguments = { "x-queue-type": "quorum", "x-delivery-limit": 100_000 };

/** What the plan needs to know of a handler under one key or pattern. */
export interface PlannedHandler {
  readonly routingKey: string;
  readonly orderBy?: unknown;
  readonly concurrency?: number;
  readonly batcher?: { readonly size: number };
}

/** Everything about one queue that its handlers share. Only an `add…` call changes it. */
export class QueuePlan {
  readonly name: string;
  readonly source: Source;
  readonly deadQueue: Declarations;
  /** Its number, if it is itself a partition. */
  readonly partition: number | undefined;
  #partitions: PartitionPlan | undefined;
  #largestBatch = 0;
  #keepsOrder: boolean;
  #isSerial = false;
  #choices: Choices = new Map();
  #exchanges: Declarations = [];
  #bindings: Declarations = [];
  #arguments: Headers;
  #declarations: Declarations | undefined;

  constructor(source: Source, partition?: number) {
    this.partition = partition;
    this.#keepsOrder = partition !== undefined;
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

  get maxHeldBack(): number {
    return (this.#choices.get("maxHeldBack") as number | undefined) ?? 1000;
  }

  get partitions(): PartitionPlan | undefined {
    return this.#partitions;
  }

  /** The queues that hold its messages: itself, and any partitions. */
  get parts(): string[] {
    return [this.name, ...(this.#partitions?.each ?? []).map((_, partition) => partitionName(this.name, partition))];
  }

  get arguments(): Headers {
    return this.#arguments;
  }

  /** The exchanges, the queue and its bindings. It is a new object after each change. */
  get declarations(): Declarations {
    this.#declarations ??= [
      ...(this.#partitions?.all ?? []),
      ...this.#exchanges,
      ...(this.isOurs ? this.#queue() : []),
      ...this.#bindings,
    ];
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

  /** Two batches, so that one fills while the other runs. */
  prefetchOr(fallback: number): number {
    return (this.#choices.get("prefetch") as number | undefined) ?? Math.max(fallback, 2 * this.#largestBatch);
  }

  /** Returns the prefetch, unless a batch could never fill within it. */
  checkFillsBatches(prefetch: number, size = this.#largestBatch): number {
    if (prefetch >= size) return prefetch;
    const clash = `Queue ${quote(this.name)} has a batch size of ${size}, which a prefetch of ${prefetch} can never fill.`;
    throw new HoplineError("INVALID_OPTION", `${clash} Lower the size, or raise the prefetch.`);
  }

  /** What a channel on one of its partitions needs to know. */
  planOfPartition(partition: number): QueuePlan {
    const source = { ...queueSource(partitionName(this.name, partition)), defaultArguments: partitionArguments };
    const plan = new QueuePlan(source, partition);
    plan.#choices.set("maxHeldBack", this.maxHeldBack);
    plan.#declarations = this.#partitions?.each[partition];
    return plan;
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
      const settled = choices.has(name) || (isLive && !ownChoices.includes(name));
      const current = choices.has(name) ? choices.get(name) : this.#arguments[name];
      if (settled && !isDeepStrictEqual(current, value)) {
        const clash = `The handlers of queue ${quote(this.name)} disagree on ${name}: ${show(current)} and ${show(value)}.`;
        throw new HoplineError("INVALID_OPTION", `${clash} Make them agree, or give one a queue of its own.`);
      }
      choices.set(name, value);
    }
    const chosen = Object.fromEntries([...choices].filter(([name]) => !ownChoices.includes(name)));
    const checked = checkTable("queue.arguments", { ...this.source.defaultArguments, ...chosen });
    if ("x-dead-letter-routing-key" in checked && !("x-dead-letter-exchange" in checked)) {
      const refusal = "RabbitMQ refuses a deadLetterRoutingKey without a deadLetterExchange.";
      throw new HoplineError("INVALID_OPTION", `${refusal} Give both, or leave it out.`);
    }
    const largestBatch = Math.max(this.#largestBatch, ...handlers.map(({ batcher }) => batcher?.size ?? 0));
    if (choices.has("prefetch")) this.checkFillsBatches(choices.get("prefetch") as number, largestBatch);
    if (largestBatch > 0 && this.carries === "request") {
      throw new HoplineError(
        "INVALID_OPTION",
        "inBatches is for events, since a batch has no result for each request.",
      );
    }
    const count = choices.get("partitions") as number | undefined;
    if (count !== undefined) this.#checkDivisible(checked, this.#keepsOrder || handlers.some(({ orderBy }) => orderBy));
    if (count !== undefined) this.#partitions ??= new PartitionPlan(this.name, count);
    this.#largestBatch = largestBatch;
    this.#arguments = checked;
    this.#choices = choices;
    const isNew = (exchange: unknown): boolean => !this.#exchanges.some((known) => isDeepStrictEqual(known, exchange));
    this.#exchanges = [...this.#exchanges, ...source.declarations.filter(isNew)];
    this.#bindings = [...this.#bindings, ...bindings];
    this.#declarations = undefined;
    this.#keepsOrder ||= handlers.some(({ orderBy }) => orderBy);
    this.#isSerial ||= handlers.some(({ concurrency }) => concurrency === 1);
  }

  #checkDivisible(known: Headers, keepsOrder: boolean): void {
    const obstacles: [boolean, string][] = [
      [
        this.carries === "request",
        "it holds requests. Let its replicas compete, with queue: { singleActiveConsumer: false }",
      ],
      [this.isEphemeral || !!this.source.external?.exclusive, "it belongs to one replica. Leave them out"],
      [!this.isOurs, "another program declares it. Describe it with its arguments, so that this service does"],
      [
        known["x-single-active-consumer"] !== true,
        "its replicas would forward in any order. Pass queue: { singleActiveConsumer: true }",
      ],
      [!keepsOrder, "nothing gives its messages a key. Pass orderBy with them"],
    ];
    const [, why] = obstacles.find(([applies]) => applies) ?? [];
    if (why) throw new HoplineError("INVALID_OPTION", `Queue ${quote(this.name)} cannot have partitions: ${why}.`);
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
