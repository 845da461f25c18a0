import { checkShortString, invalid } from "../base/input.js";
import { type EventContract, isSchema, type RequestContract } from "./contract.js";
import type { SchemaInput, SchemaOutput, StandardSchema } from "./standard-schema.js";

/** A plain routing key, or a contract. */
export type RoutingKey = string | EventContract;

/** The contracts among `Keys` that the key `K` stands for: itself, or the one with that name. */
export type ContractOf<K, Keys> = K extends EventContract ? K : Extract<Keys, { readonly routingKey: K }>;

/** What a publisher limited to `Keys` may send under: each of them, and each contract's key by name. */
export type SendableKey<Keys extends RoutingKey> = string extends Keys
  ? RoutingKey
  : Keys | Extract<Keys, EventContract>["routingKey"];

/** What a sender passes under the key `K`. */
export type SentPayload<K, Keys = never> = [ContractOf<K, Keys>] extends [never]
  ? unknown
  : ContractOf<K, Keys> extends infer C extends EventContract
    ? SchemaInput<C["payload"]>
    : never;

/** What a consumer subscribes to: one key, pattern or contract, or a list of them. */
export type Subscription = RoutingKey | readonly RoutingKey[];

/** What a handler receives under the keys `K`; `Otherwise` without a contract. */
export type ReceivedPayload<K, Otherwise = unknown> = K extends EventContract
  ? SchemaOutput<K["payload"]>
  : K extends readonly (infer Each)[]
    ? Each extends EventContract
      ? SchemaOutput<Each["payload"]>
      : Otherwise
    : Otherwise;

/** What a response consumer receives under the keys `K`. A request's contract stands for its response. */
export type ReceivedResponse<K, Otherwise = unknown> = K extends RequestContract
  ? SchemaOutput<K["response"]>
  : K extends readonly (infer Each)[]
    ? Each extends RequestContract
      ? SchemaOutput<Each["response"]>
      : ReceivedPayload<Each, Otherwise>
    : ReceivedPayload<K, Otherwise>;

/** What a responder returns under the keys `K`; `Otherwise` without a contract. */
export type SentResult<K, Otherwise = unknown> = K extends RequestContract
  ? SchemaInput<K["response"]>
  : K extends readonly (infer Each)[]
    ? Each extends RequestContract
      ? SchemaInput<Each["response"]>
      : Otherwise
    : Otherwise;

/** What `publishServiceResponse` takes under the key `K`. A request's contract stands for its response. */
export type SentResponse<K> = SentResult<K, SentPayload<K>>;

/** What a request under the key `K` resolves to; `Otherwise` without a contract. */
export type ReceivedReply<K, Keys = never, Otherwise = unknown> = [ContractOf<K, Keys>] extends [never]
  ? Otherwise
  : ContractOf<K, Keys> extends infer C extends RequestContract
    ? SchemaOutput<C["response"]>
    : Otherwise;

/** A routing key, with its contract if it has one. */
export interface Keyed {
  readonly routingKey: string;
  readonly contract?: EventContract & { readonly response?: StandardSchema };
}

export function resolveKey(what: string, key: unknown): Keyed {
  if (typeof key === "string") return { routingKey: checkShortString(what, key) };
  const contract = key as EventContract | null | undefined;
  if (!contract || !isSchema(contract.payload)) throw invalid(what, "a string or a contract", key);
  return { routingKey: checkShortString(what, contract.routingKey), contract };
}

/** One key or several, and none twice. */
export function resolveKeys(what: string, keys: unknown): Keyed[] {
  const list = (Array.isArray(keys) ? keys : [keys]).map((key) => resolveKey(what, key));
  const names = list.map(({ routingKey }) => routingKey);
  if (names.length === 0 || new Set(names).size < names.length)
    throw invalid(what, "one key or more, each once", names);
  return list;
}
