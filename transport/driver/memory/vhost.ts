import type { Clock } from "../../base/clock.js";
import type { BrokerError, Confirmation, Declaration } from "../driver.js";
import { wouldCycle } from "./dead-letter.js";
import { Exchange, isExchangeType } from "./exchange.js";
import { copyTable, type Message } from "./message.js";
import { Queue, type QueueHost } from "./queue.js";
import { checkSameArguments, readRules } from "./queue-rules.js";
import { checkEquivalent, checkUnreserved, refusal, resourceName } from "./refusals.js";

type Declared<Kind> = Extract<Declaration, { kind: Kind }>;

/** A broker's exchanges and queues, and the routes between them. It throws what RabbitMQ would refuse. */
export class Vhost implements QueueHost {
  readonly clock: Clock;
  readonly queues = new Map<string, Queue>();
  readonly #name: string;
  #exchanges = builtInExchanges();

  constructor(name: string, clock: Clock) {
    this.#name = name;
    this.clock = clock;
  }

  /** @param client The connection that asks. */
  declare(declaration: Declaration, client: object): void {
    if (declaration.kind === "exchange") this.#declareExchange(declaration);
    else if (declaration.kind === "queue") this.#declareQueue(declaration, client);
    else this.#bind(declaration, client);
  }

  queue(name: string, client: object): Queue {
    const queue = this.queues.get(name);
    if (!queue) throw refusal("notFound", `no ${resourceName("queue", name, this.#name)}`);
    if (queue.spec.owner && queue.spec.owner !== client) throw this.#locked(name);
    return queue;
  }

  checkExists(exchange: string): void {
    if (exchange !== "") this.#exchange(exchange);
  }

  publish(message: Message, mandatory: boolean): Confirmation {
    this.checkExists(message.exchange);
    const queues = this.#route(message);
    if (queues.length === 0) return mandatory ? "returned" : "confirmed";
    return enqueueInAll(queues, message) ? "confirmed" : "refused";
  }

  forward(deadLetter: Message): boolean {
    const queues = this.#route(deadLetter).filter(({ spec }) => !wouldCycle(deadLetter, spec.name));
    return queues.length > 0 && enqueueInAll(queues, deadLetter);
  }

  remove(queue: Queue): void {
    if (this.queues.get(queue.spec.name) !== queue) return;
    queue.destroy();
    this.queues.delete(queue.spec.name);
    for (const exchange of this.#exchanges.values()) exchange.unbind(queue);
  }

  /** The consumers of a queue are not told. */
  delete(kind: "queue" | "exchange", name: string): void {
    const [queue, exchange] = [this.queues.get(name), this.#exchanges.get(name)];
    if (kind === "queue" && queue) this.remove(queue);
    if (kind === "queue" || !exchange) return;
    this.#exchanges.delete(name);
    for (const other of this.#exchanges.values()) other.unbind(exchange);
  }

  /** Deletes all that was declared. */
  clear(): void {
    this.#exchanges = builtInExchanges();
    for (const queue of this.queues.values()) this.remove(queue);
  }

  /** Each exchange is passed once, and each queue gets one copy, however many ways lead there. */
  #route(message: Message): Queue[] {
    if (message.exchange === "") return [...new Set(message.keys)].flatMap((key) => this.queues.get(key) ?? []);
    const reached = new Set<Queue | Exchange | undefined>([this.#exchanges.get(message.exchange)]);
    for (const stop of reached) {
      if (!(stop instanceof Exchange)) continue;
      const destinations = stop.destinationsOf(message);
      for (const destination of destinations) reached.add(destination);
      if (destinations.length === 0) reached.add(this.#exchanges.get(stop.alternate as string));
    }
    return [...reached].filter((stop) => stop instanceof Queue);
  }

  #declareExchange({ name, type, arguments: given = {} }: Declared<"exchange">): void {
    if (!isExchangeType(type)) throw refusal("preconditionFailed", `unknown exchange type '${type}'`);
    checkNotDefault(name);
    const resource = resourceName("exchange", name, this.#name);
    const alternate = given["alternate-exchange"];
    const existing = this.#exchanges.get(name);
    if (existing) {
      checkEquivalent(resource, "type", type, existing.type);
      checkEquivalent(resource, "alternate-exchange", alternate, existing.alternate);
    } else {
      checkUnreserved("exchange", name);
      this.#exchanges.set(name, new Exchange(type, alternate));
    }
  }

  #declareQueue({ name, exclusive = false, arguments: table }: Declared<"queue">, client: object): void {
    checkUnreserved("queue", name);
    const resource = resourceName("queue", name, this.#name);
    const given = copyTable(table);
    const owner = exclusive ? client : undefined;
    const existing = this.queues.get(name);
    if (existing) {
      if (existing.spec.owner !== owner) throw this.#locked(name);
      checkSameArguments(resource, given, existing.spec.arguments);
      if (!existing.spec.rules.isQuorum) existing.renew();
    } else {
      const rules = readRules(resource, given, exclusive);
      this.queues.set(name, new Queue({ name, arguments: given, rules, owner }, this));
    }
  }

  #bind({ source, to, destination, key, arguments: given = {} }: Declared<"binding">, client: object): void {
    checkNotDefault(source);
    if (to === "exchange") checkNotDefault(destination);
    this.#exchange(source).bind({
      destination: to === "queue" ? this.queue(destination, client) : this.#exchange(destination),
      key,
      arguments: copyTable(given),
    });
  }

  #exchange(name: string): Exchange {
    const exchange = this.#exchanges.get(name);
    if (!exchange) throw refusal("notFound", `no ${resourceName("exchange", name, this.#name)}`);
    return exchange;
  }

  #locked(queue: string): BrokerError {
    return refusal(
      "resourceLocked",
      `cannot obtain exclusive access to locked ${resourceName("queue", queue, this.#name)}. It could be originally ` +
        "declared on another connection or the exclusive property value does not match that of the original declaration.",
    );
  }
}

/** A queue that refuses keeps the message from none of the others. */
function enqueueInAll(queues: readonly Queue[], message: Message): boolean {
  return !queues.map((queue) => queue.enqueue(message)).includes(false);
}

function checkNotDefault(exchange: string): void {
  if (exchange === "") throw refusal("accessRefused", "operation not permitted on the default exchange");
}

function builtInExchanges(): Map<string, Exchange> {
  const types = ["direct", "fanout", "topic", "headers"] as const;
  const named = types.map((type): [string, Exchange] => [`amq.${type}`, new Exchange(type)]);
  return new Map([...named, ["amq.match", new Exchange("headers")]]);
}
