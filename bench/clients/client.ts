import { randomUUID } from "node:crypto";
import type { ClientName, Scenario } from "../scenarios.js";
import type { Order } from "../workload.js";

export type Handler = (order: Order) => void | Promise<void>;

/** One library, used as a careful programmer would: with confirms, and an ack after the handler. */
export interface Client {
  /** The function resolves on the broker's confirm. */
  publisher(): Promise<(order: Order, routingKey: string) => Promise<unknown>>;
  consume(handle: Handler): Promise<void>;
  /** The function resolves to the decoded reply. */
  caller?(): Promise<(order: Order) => Promise<Order>>;
  /** Echoes each request, and acknowledges it once the reply is confirmed. */
  respond?(): Promise<void>;
  close(): Promise<void>;
}

export type MakeClient = (url: string, scenario: Scenario, name: ClientName) => Client;

/** Acknowledges after the handler, at no cost of a promise when the handler returns none. */
export function settle(result: void | Promise<void>, ack: () => unknown): void {
  if (result) void result.then(ack);
  else ack();
}

/** Pairs replies with calls, for libraries that leave that to their user. */
export class Calls {
  readonly #pending = new Map<string, (reply: Order) => void>();

  make(send: (correlationId: string) => Promise<unknown>): Promise<Order> {
    const correlationId = randomUUID();
    return new Promise((resolve, reject) => {
      this.#pending.set(correlationId, resolve);
      send(correlationId).catch(reject);
    });
  }

  answer(correlationId: string | undefined, json: string): void {
    this.#pending.get(correlationId ?? "")?.(JSON.parse(json));
    this.#pending.delete(correlationId ?? "");
  }
}

/** What a client has opened, closed in reverse. */
export class Opened {
  readonly #things: { close(): unknown }[] = [];

  add<T extends { close(): unknown }>(thing: T): T {
    this.#things.unshift(thing);
    return thing;
  }

  async close(): Promise<void> {
    for (const thing of this.#things) await thing.close();
  }
}
