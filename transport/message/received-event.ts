import type { ConsumableEvent } from "../../spec/index.js";
import type { EventContract } from "./contract.js";
import type { ReceivedPayload, ReceivedResponse } from "./keys.js";

/**
 * What a handler receives under the keys `K`. Under a list with contracts, checking its `type` narrows its `payload`. A
 * sender may set a `type` that is none of the keys, so check for each key, and trust no `else` branch.
 */
export type ReceivedEvent<K, Otherwise = unknown, Each = ListedKey<K>> =
  true extends ContractAmongOthers<Each>
    ? Extract<
        Each extends unknown ? KeyedEvent<Each, ReceivedPayload<Each, Otherwise>> : never,
        ConsumableEvent<ReceivedPayload<K, Otherwise>>
      >
    : ConsumableEvent<ReceivedPayload<K, Otherwise>>;

/** {@link ReceivedEvent} for a response consumer, to which a request's contract stands for its response. */
export type ReceivedResponseEvent<K, Otherwise = unknown, Each = ListedKey<K>> =
  true extends ContractAmongOthers<Each>
    ? Extract<
        Each extends unknown ? KeyedEvent<Each, ReceivedResponse<Each, Otherwise>> : never,
        ConsumableEvent<ReceivedResponse<K, Otherwise>>
      >
    : ConsumableEvent<ReceivedResponse<K, Otherwise>>;

/** Each key or contract in `K`, if that is a list. */
export type ListedKey<K> = K extends readonly (infer Each)[] ? Each : never;

/** `true` if the keys `Each` hold a contract and something else. */
export type ContractAmongOthers<Each, All = Each> = Each extends EventContract
  ? [Exclude<All, Each>] extends [never]
    ? never
    : true
  : never;

/** An event under one key or contract of a list. A pattern leaves its `type` open. */
export interface KeyedEvent<Key, Payload> extends ConsumableEvent<Payload> {
  type: (Key extends EventContract ? Key["routingKey"] : Key) extends infer Name extends string
    ? Name extends `${string}${"*" | "#"}${string}`
      ? string
      : Name
    : string;
}

/**
 * The event of a handler that is wrapped, as by `inBatches`. Under a plain routing key the compiler infers `never` for its
 * payload, which means unknown.
 */
export type InferredEvent<Event extends ConsumableEvent<unknown>> = [Event["payload"]] extends [never]
  ? ConsumableEvent<unknown>
  : Event;
