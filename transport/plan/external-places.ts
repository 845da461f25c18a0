import { DefaultExchangeName, type Headers } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import { checkBoolean, checkName, checkObject, checkShortString, invalid, optional } from "../base/input.js";
import { checkFields } from "../base/option-names.js";
import { checkTable } from "../driver/table-values.js";
import type { Declarations } from "./declarations.js";
import type { BoundExchange, ExternalExchange, ExternalQueue, ExternalSource } from "./external-options.js";
import {
  type BindingSource,
  checkDeclarable,
  checkExactKeys,
  type Destination,
  type Place,
  type Source,
} from "./patterns.js";

const exchangeTypes: readonly unknown[] = ["topic", "direct", "fanout", "headers"];
const exchangeFields = ["exchange", "type", "arguments", "declare"];
const queueFields = ["queue", "arguments", "declare"];
const sourceFields = [...queueFields, "boundTo", "exclusive", "replies", "contentType"];
/** The stray field is most often another library's `durable` or `autoDelete`. */
const strayAdvice = "For one that is transient or deletes itself, pass declare: false.";

export function externalDestination(place: ExternalExchange | ExternalQueue): Destination {
  if ("exchange" in checkObject("The exchange or queue", place)) {
    return { ...exchangePlace(place as ExternalExchange), kind: "event", mandatory: false };
  }
  const { queue, table, declares, endpoint } = queueIn(place as ExternalQueue, queueFields);
  const declarations: Declarations = declares ? [{ kind: "queue", name: queue, arguments: table, external: true }] : [];
  return { endpoint, exchange: "", declarations, kind: "event", queue, mandatory: true };
}

export function externalSource(given: ExternalSource): Source {
  const { queue, table, declares, endpoint } = queueIn(given, sourceFields);
  const exclusive = optional(checkBoolean, "exclusive", given.exclusive) ?? false;
  if (exclusive && !declares) {
    const why = "An exclusive queue belongs to the connection that declares it.";
    throw new HoplineError("INVALID_OPTION", `${why} Leave out declare: false.`);
  }
  const boundTo = [given.boundTo ?? []].flat().map((exchange) => bindingSourceOf(exchange, exclusive));
  return {
    endpoint: exclusive ? { ...endpoint, ephemeral: true } : endpoint,
    exchange: "",
    declarations: boundTo.flatMap(({ declarations }) => declarations),
    queue,
    // Without an expiry, a stopped consumer's queue would fill for as long as the connection lasts.
    defaultArguments: exclusive ? { "x-expires": 1000, ...table } : table,
    ...(boundTo.length > 0 && { boundTo }),
    ...(exclusive && { ephemeralName: "(exclusive)" }),
    external: {
      declare: declares,
      exclusive,
      replies: optional(checkBoolean, "replies", given.replies) ?? false,
      contentType: optional(checkShortString, "contentType", given.contentType),
      arguments: table,
    },
  };
}

export function bindingSourceOf(given: BoundExchange, ephemeral = false): BindingSource & Place {
  const place = exchangePlace(given, [...exchangeFields, "match"]);
  const { exchange, type } = given;
  const match = optional(checkTable, "match", given.match);
  if (match && type !== "headers") {
    throw new HoplineError("INVALID_OPTION", `match is for headers exchanges, and ${quote(exchange)} is ${type}.`);
  }
  return {
    ...place,
    endpoint: { ...place.endpoint, ...(match && { bindingArguments: match }), ...(ephemeral && { ephemeral }) },
    bindingArguments: match,
    bindingKeysFor(keys: readonly string[]): readonly string[] {
      if (type === "direct") return checkExactKeys(exchange, keys);
      return heedsKeys(given) ? keys : [""];
    },
  };
}

export function heedsKeys({ type }: ExternalExchange): boolean {
  return type === "topic" || type === "direct";
}

export function exchangePlace(given: ExternalExchange, fields = exchangeFields): Place {
  checkFields("An exchange", given, fields, strayAdvice);
  const { type } = given;
  const name = checkName("exchange", given.exchange);
  if (!exchangeTypes.includes(type)) {
    throw invalid(`The type of exchange ${quote(name)}`, `one of ${exchangeTypes.join(", ")}`, type);
  }
  const table = checkTable("arguments", given.arguments ?? {});
  const declares = optional(checkBoolean, "declare", given.declare) ?? !name.startsWith("amq.");
  if (declares) checkDeclarable("An exchange to declare", name);
  return {
    endpoint: { pattern: "custom-stream", exchangeName: name, exchangeKind: type, external: true },
    exchange: name,
    declarations: declares ? [{ kind: "exchange", name, type, arguments: table, external: true }] : [],
  };
}

function queueIn(
  given: ExternalQueue,
  fields: readonly string[],
): { queue: string; table: Headers; declares: boolean; endpoint: Place["endpoint"] } {
  checkFields("A queue", given, fields, strayAdvice);
  const declares = optional(checkBoolean, "declare", given.declare) ?? true;
  const queue = (declares ? checkDeclarable : checkName)("queue", given.queue);
  return {
    queue,
    table: checkTable("arguments", given.arguments ?? {}),
    declares,
    endpoint: {
      pattern: "queue-publish",
      exchangeName: DefaultExchangeName,
      exchangeKind: "",
      queueName: queue,
      external: true,
    },
  };
}
