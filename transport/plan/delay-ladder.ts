import type { Headers } from "../../spec/index.js";
import { entryOf } from "../../spec/maps.js";
import { gateName, highPriorityPrefix, ladderName } from "../../spec/retry-names.js";
import { shortStringBytes } from "../base/input.js";
import type { Declaration } from "../driver/driver.js";
import { expiresByPriority } from "../driver/version.js";
import { delayBitHeader, ourHeaders } from "../message/our-headers.js";
import type { Declarations, Prerequisites } from "./declarations.js";
import { markerPattern } from "./delay-marker.js";
import { keepingArguments } from "./queue-plan.js";

/** Where a message goes once its delay is over. */
export interface DelayTarget {
  readonly kind: "queue" | "exchange";
  readonly name: string;
}

/** How to send one message down the ladder. It keeps its routing key. */
export interface DelayRouting {
  readonly exchange: string;
  readonly headers: Headers;
  readonly prerequisites: Prerequisites;
}

export const maxDelayMs = 30 * 24 * 60 * 60 * 1000;
export const tickMs = 100;
/** RabbitMQ 4.0 to 4.2 know two priorities on a quorum queue: up to this one, and above it. */
const highestOrdinaryPriority = 4;
/** The fewest that add up to `maxDelayMs`. */
const levels = Array.from({ length: 25 }, (_, level) => level);

/** The levels in which a delay is waited out, lowest first: the set bits of its number of ticks. */
export function levelsOf(delayMs: number): number[] {
  const ticks = Math.ceil(delayMs / tickMs);
  return levels.filter((level) => ticks & (1 << level));
}

/** The delay that a message's headers ask of the ladder. */
export function delayIn(headers: Headers): number {
  return levels.reduce((sum, level) => sum + (headers[delayBitHeader(level)] ? tickMs * 2 ** level : 0), 0);
}

/**
 * Delays without a plugin. Level n is a headers exchange and a queue that holds every message for 100 ms × 2ⁿ. A queue
 * expires only its head, so with one TTL for each, a short delay never waits behind a long one. A message enters the
 * queue of each level for which it has a header, and passes the others through their alternate exchange. Headers do the
 * routing so that the message keeps its own routing key.
 *
 * The levels dead-letter at least once, so a failing node loses nothing on the way down. The price is that a level
 * stalls, for every service in the vhost, once 32 of its messages are refused or unroutable. So every way ends in a
 * queue that takes all: the orphans, the relay queue or the discarding one.
 */
export class DelayLadder {
  /** How the names of its levels begin. */
  readonly name: string;
  readonly #prefix: string;
  readonly #groups = new Map<string, Declarations>();
  #highPriority: DelayLadder | undefined;

  constructor(prefix: string, name: string = prefix) {
    this.name = name;
    this.#prefix = prefix;
  }

  /** Levels of their own for messages with a high priority. They end in the same last hop. */
  get highPriority(): DelayLadder {
    this.#highPriority ??= new DelayLadder(this.#prefix, highPriorityPrefix(this.#prefix));
    return this.#highPriority;
  }

  /**
   * The ladder for a message. Where a priority decides what expires first, each level must hold messages of one
   * priority. Taking the priority off would not do, since only the broker touches a message on its way down.
   *
   * @param version The broker's, if it is known.
   */
  forPriority(priority: number | undefined, version: string | undefined): DelayLadder {
    const isHigh = priority !== undefined && priority > highestOrdinaryPriority;
    return isHigh && (version === undefined || expiresByPriority(version)) ? this.highPriority : this;
  }

  /** Keeps the messages whose queue was gone when their delay ended. */
  get orphans(): string {
    return ladderName(this.#prefix, "orphans");
  }

  /** Keeps the delayed events whose key a policy has replaced, until a service has put it back. */
  get relay(): string {
    return ladderName(this.#prefix, "relay");
  }

  /**
   * The exchange that lets delayed events on to this one if they still have their key, and turns the others to the
   * relay queue. A policy's `dead-letter-routing-key` is what replaces a key: see `delay-marker.ts`. Nothing if its
   * name would be too long.
   */
  gateTo(exchange: string): string | undefined {
    const gate = gateName(this.#prefix, exchange);
    return Buffer.byteLength(gate) > shortStringBytes ? undefined : gate;
  }

  /** Every level. */
  get whole(): Declarations[] {
    return [this.#exchangesUpTo(levels.length - 1), ...levels.map((level) => this.#queueOf(level))];
  }

  routingFor(delayMs: number, target: DelayTarget): DelayRouting {
    const waits = levelsOf(delayMs);
    const top = waits.at(-1) ?? -1;
    const headers: Headers = { [targetHeader(target)]: target.name };
    for (const level of waits) headers[delayBitHeader(level)] = true;
    const groups = [this.#exchangesUpTo(top), ...waits.map((level) => this.#queueOf(level)), this.exitTo(target)];
    // The broker reports no missing level: the message would come early, or stall. So a declaration is trusted briefly.
    const since = performance.now() - Math.min(delayMs / 2, 1000);
    return { exchange: this.#nameOf(top), headers, prerequisites: { groups, since } };
  }

  /** The way from the last hop to the target. An exchange has two: through its gate, and straight. */
  exitTo(target: DelayTarget): Declarations {
    return entryOf(this.#groups, `${target.kind} ${target.name}`, (): Declarations => {
      const match = { [targetHeader(target)]: target.name };
      if (target.kind === "queue") return [this.#binding(-1, target, match)];
      // An event without subscribers would count as unroutable, and 32 of those stall a level for every service.
      const discard = ladderName(this.#prefix, "discard");
      const ends: DelayTarget[] = [{ kind: "queue", name: discard }, target];
      const gate = this.gateTo(target.name);
      return [
        discardingQueue(discard),
        ...ends.map((end) => this.#binding(-1, end, match)),
        ...(gate === undefined ? [] : this.#gate(gate, ends)),
      ];
    });
  }

  #gate(gate: string, ends: readonly DelayTarget[]): Declarations {
    return [
      ...keepingExchange(this.relay),
      { kind: "exchange", name: gate, type: "topic", arguments: { "alternate-exchange": this.relay } },
      ...ends.map(
        ({ kind, name }): Declaration => ({
          kind: "binding",
          source: gate,
          to: kind,
          destination: name,
          key: markerPattern,
        }),
      ),
      this.#binding(-1, { kind: "exchange", name: gate }, { [ourHeaders.toExchange]: gate }),
    ];
  }

  /** Below level 0 comes the last hop, as -1, and below that the orphans. */
  #nameOf(level: number): string {
    if (level >= 0) return ladderName(this.name, level);
    return level === -1 ? ladderName(this.#prefix, "out") : this.orphans;
  }

  #exchangesUpTo(top: number): Declarations {
    return entryOf(
      this.#groups,
      `up to ${top}`,
      (): Declarations => [
        ...keepingExchange(this.orphans),
        ...[-1, ...levels.slice(0, top + 1)].map(
          (level): Declaration => ({
            kind: "exchange",
            name: this.#nameOf(level),
            type: "headers",
            arguments: { "alternate-exchange": this.#nameOf(level - 1) },
          }),
        ),
      ],
    );
  }

  #queueOf(level: number): Declarations {
    return entryOf(this.#groups, `level ${level}`, (): Declarations => {
      const name = this.#nameOf(level);
      const queueArguments = {
        "x-queue-type": "quorum",
        "x-message-ttl": tickMs * 2 ** level,
        "x-dead-letter-exchange": this.#nameOf(level - 1),
        "x-dead-letter-strategy": "at-least-once",
        // Without it, RabbitMQ falls back to at-most-once.
        "x-overflow": "reject-publish",
      };
      const binding = this.#binding(level, { kind: "queue", name }, { [delayBitHeader(level)]: true });
      return [{ kind: "queue", name, arguments: queueArguments }, binding];
    });
  }

  #binding(level: number, { kind, name }: DelayTarget, match: Headers): Declaration {
    const source = this.#nameOf(level);
    return { kind: "binding", source, to: kind, destination: name, key: "", arguments: { "x-match": "all", ...match } };
  }
}

/** An exchange, and a queue of the same name that keeps all that it gets. */
function keepingExchange(name: string): Declarations {
  return [
    { kind: "exchange", name, type: "fanout" },
    { kind: "queue", name, arguments: keepingArguments },
    { kind: "binding", source: name, to: "queue", destination: name, key: "" },
  ];
}

/** Its arguments are those that beat a policy's. A length limit would not do, since a policy can make that refuse. */
function discardingQueue(name: string): Declaration {
  const queueArguments = {
    "x-queue-type": "quorum",
    "x-message-ttl": 0,
    // No exchange has this name.
    "x-dead-letter-exchange": name,
    "x-dead-letter-strategy": "at-most-once",
  };
  return { kind: "queue", name, arguments: queueArguments };
}

function targetHeader({ kind }: DelayTarget): string {
  return kind === "queue" ? ourHeaders.toQueue : ourHeaders.toExchange;
}
