import { checkObject, checkShortString, checkText, invalid, optional } from "../base/input.js";
import { checkOptions } from "../base/option-names.js";
import type { StandardSchema } from "./standard-schema.js";

/** A routing key, and the schema of the payloads sent under it. */
export interface EventContract<Key extends string = string, Payload extends StandardSchema = StandardSchema> {
  /** The key that its messages are sent under. */
  readonly routingKey: Key;
  /** The payload's name in the topology. */
  readonly messageType: string;
  /** A sender passes its input, and a handler gets its output. */
  readonly payload: Payload;
}

/** A routing key, and the schemas of the requests sent under it and of their results. */
export interface RequestContract<
  Key extends string = string,
  Payload extends StandardSchema = StandardSchema,
  Response extends StandardSchema = StandardSchema,
> extends EventContract<Key, Payload> {
  /** A handler returns its input, and the caller gets its output. */
  readonly response: Response;
}

/** The options of {@link defineEvent} and {@link defineRequest}. */
export interface ContractOptions {
  /** The payload's name in the topology. Default: the routing key. */
  messageType?: string;
}

/**
 * Ties a routing key to a schema. The contract goes wherever a key does, and types and validates both ends. A sender
 * gets `INVALID_PAYLOAD`, and a receiver parks the message as `invalid-payload`.
 *
 * The wire carries what the sender passed, unknown fields included, so the schema's defaults and transforms take effect
 * once, at the receiver. They run at both ends, and should have no side effects. The sender checks the payload as it
 * will be decoded, where a `Date` is text.
 *
 * A schema that throws, instead of reporting an issue, fails the publish, and at a receiver the message is retried.
 * Give no type arguments to a call that takes a contract: those are for plain keys.
 */
export function defineEvent<const Key extends string, Payload extends StandardSchema>(
  routingKey: Key,
  payload: Payload,
  options: ContractOptions = {},
): EventContract<Key, Payload> {
  checkShortString("The contract's routing key", routingKey);
  checkOptions("The options", options, ["messageType"]);
  const messageType = optional(checkText, "messageType", options.messageType) ?? routingKey;
  return Object.freeze({ routingKey, messageType, payload: checkSchema(`The schema of ${routingKey}`, payload) });
}

/** {@link defineEvent} for a request and its result. */
export function defineRequest<
  const Key extends string,
  Payload extends StandardSchema,
  Response extends StandardSchema,
>(
  routingKey: Key,
  schemas: { readonly request: Payload; readonly response: Response },
  options: ContractOptions = {},
): RequestContract<Key, Payload, Response> {
  const event = defineEvent(routingKey, checkObject("The schemas", schemas).request, options);
  return Object.freeze({ ...event, response: checkSchema(`The response schema of ${routingKey}`, schemas.response) });
}

export function isSchema(value: unknown): value is StandardSchema {
  return typeof (value as StandardSchema | null | undefined)?.["~standard"]?.validate === "function";
}

function checkSchema<S>(what: string, schema: S): S {
  if (!isSchema(schema)) throw invalid(what, "a Standard Schema, as Zod, Valibot and ArkType make", schema);
  return schema;
}
