import { type CodecContext, HoplineError, PermanentError } from "hopline";
import { check, invalidOption, patternLookup, quote, toError } from "hopline/extension";

/** The schemas of a request and of its result. An error is always answered as JSON. */
export interface RequestSchemas<Schema> {
  readonly request?: Schema;
  readonly response?: Schema;
}

/**
 * Schemas by routing key or pattern. As with handlers, the most specific pattern wins. A message that arrives under a
 * key without one is parked as `unknown-schema`.
 */
export type SchemasByKey<Schema> = Readonly<Record<string, Schema | RequestSchemas<Schema>>>;

/** Compiles every schema now, and returns what finds the one for a message. */
export function schemaFinder<Schema, Compiled>(
  format: string,
  schemas: SchemasByKey<Schema>,
  compile: (schema: Schema) => Compiled,
): (context: CodecContext) => Compiled {
  const entries = Object.entries(check.object(`The ${format} schemas`, schemas));
  if (entries.length === 0)
    throw invalidOption(`The ${format} schemas`, "an object with a schema for each key", schemas);
  const sent = new Map<string, Compiled>();
  const results = new Map<string, Compiled>();
  for (const [key, entry] of entries) {
    const add = (table: Map<string, Compiled>, schema: Schema): void => {
      table.set(
        key,
        compiled(`The ${format} schema of ${quote(key)}`, () => compile(schema)),
      );
    };
    if (!isPair(entry)) add(sent, entry);
    else {
      if ("request" in entry) add(sent, entry.request as Schema);
      if ("response" in entry) add(results, entry.response as Schema);
    }
  }
  const findSent = patternLookup(sent);
  const findResult = patternLookup(results);
  return ({ routingKey, isResult }) => {
    const found = isResult ? findResult(routingKey) : findSent(routingKey);
    if (found !== undefined) return found;
    const advice = isResult ? "Give that key { request, response }" : "Add one under that key";
    const why = `there is no ${format} schema for ${isResult ? "the result of " : ""}${quote(routingKey)}. ${advice}`;
    throw new PermanentError(why, { code: "INVALID_PAYLOAD", reason: "unknown-schema" });
  };
}

/** Turns a library's complaint about a schema into one of our errors. */
export function compiled<T>(what: string, compile: () => T): T {
  try {
    return compile();
  } catch (cause) {
    if (cause instanceof HoplineError) throw cause;
    throw new HoplineError("INVALID_OPTION", `${what} cannot be used: ${toError(cause).message}.`, { cause });
  }
}

function isPair<Schema>(entry: Schema | RequestSchemas<Schema>): entry is RequestSchemas<Schema> {
  const names = typeof entry === "object" && entry !== null ? Object.keys(entry) : [];
  return names.length > 0 && names.every((name) => name === "request" || name === "response");
}
