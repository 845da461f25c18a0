import type { JsonSchema } from "../../spec/index.js";
import { foldCase } from "./fold-case.js";

/*
 * What a library writes as JSON Schema is not always what it takes. These options and corrections bring the two
 * together. A reader's schema must show all that it takes, while a sender's shows what it means to send.
 */

/** What Zod shows of a schema to the authors of other libraries. */
interface ZodSchema {
  readonly _zod: {
    readonly def: {
      readonly type: string;
      readonly coerce?: boolean;
      readonly in?: ZodSchema;
      readonly shape?: Record<string, ZodSchema>;
      readonly checks?: readonly ZodSchema[];
      readonly check?: string;
      readonly pattern?: RegExp;
    };
  };
}

interface ValibotContext {
  readonly valibotSchema: { readonly type: string; readonly entries?: Record<string, object> };
  readonly valibotAction: { readonly kind: string; readonly type: string; readonly requirement?: unknown };
  readonly jsonSchema: JsonSchema & { readonly [untransformed]?: JsonSchema };
}

/** Holds a Valibot pipe's schema as it was before its first transformation. */
const untransformed = Symbol("untransformed");
const convertedToNumber = [
  { type: "string", pattern: "^\\s*(?:[+-]?(?:\\d+\\.?\\d*|\\.\\d+)(?:[eE][+-]?\\d+)?|0[xXoObB][\\da-fA-F]+)?\\s*$" },
  { type: ["boolean", "null"] },
];

/** Without these, a library also gives up on the whole schema for one part that JSON Schema has no word for. */
export function libraryOptionsOf(vendor: string, isReader: boolean): object | undefined {
  if (vendor === "zod") return { unrepresentable: "any", override: correctZod.bind(undefined, isReader) };
  if (vendor !== "valibot") return undefined;
  const overrideAction = correctValibotAction.bind(undefined, isReader);
  return { errorMode: "ignore", overrideAction, ...(isReader && { overrideSchema: widenValibot }) };
}

/** For `JSON.stringify`. ArkType calls each of its dates a `date-time`, and takes many that are none. */
export function correctionsOf(vendor: string): (key: string, value: unknown) => unknown {
  return (key, value) => (vendor === "arktype" && key === "format" && value === "date-time" ? undefined : value);
}

/** Zod wants the schema changed in place. */
function correctZod(
  isReader: boolean,
  { zodSchema, jsonSchema }: { zodSchema: ZodSchema; jsonSchema: JsonSchema },
): void {
  const { def } = zodSchema._zod;
  const checks = (def.checks ?? []).map((check) => check._zod.def);
  let schema = [def, ...checks].reduce((each, { pattern }) => withFlags(each, pattern), { ...jsonSchema });
  if (isReader) {
    schema = withOptional(schema, (name) => def.shape?.[name]?._zod.def.type === "catch");
    // A check after `trim` or `toLowerCase` is not of the text that came.
    if (def.type === "string" && checks.slice(0, -1).some(({ check }) => check === "overwrite")) {
      schema = { anyOf: [schema, { type: "string", minLength: schema.minLength }] };
    }
    if (def.coerce && def.type === "number") schema = { anyOf: [schema, ...convertedToNumber] };
    else if (def.coerce || def.type === "catch" || def.in?._zod.def.type === "transform") schema = orAnything(schema);
  }
  for (const keyword of Object.keys(jsonSchema)) delete jsonSchema[keyword];
  Object.assign(jsonSchema, schema);
}

function correctValibotAction(
  isReader: boolean,
  { valibotAction, jsonSchema }: ValibotContext,
): ValibotContext["jsonSchema"] {
  const { kind, type, requirement } = valibotAction;
  const before = jsonSchema[untransformed];
  if (isReader && kind === "transformation" && jsonSchema.type === "string" && /trim|case|normalize/.test(type)) {
    return { ...jsonSchema, [untransformed]: before ?? { ...jsonSchema } };
  }
  if (before && kind === "validation" && !/^(min_length|non_empty)$/.test(type)) {
    return { ...before, minLength: jsonSchema.minLength, [untransformed]: before };
  }
  // These have no seconds and no zone, which the formats that they are written as require.
  if (type === "iso_date_time" || type === "iso_time") {
    return { ...jsonSchema, format: undefined, pattern: (requirement as RegExp).source };
  }
  return type === "regex" ? withFlags(jsonSchema, requirement as RegExp) : jsonSchema;
}

/** It is not called for a schema with a pipe, so an object looks at its fields too. */
function widenValibot({ valibotSchema, jsonSchema }: ValibotContext): JsonSchema {
  const { type, entries = {} } = valibotSchema;
  let schema = withOptional(jsonSchema, (name) => "fallback" in Object(entries[name]));
  const properties = schema.properties as Record<string, JsonSchema>;
  for (const [name, entry] of Object.entries(entries)) {
    if ("fallback" in entry && "pipe" in entry && properties[name]) properties[name] = orAnything(properties[name]);
  }
  // A variant takes the first option that fits, however many do.
  if (type === "variant") schema = { ...schema, anyOf: schema.oneOf ?? schema.anyOf, oneOf: undefined };
  return "fallback" in valibotSchema ? orAnything(schema) : schema;
}

/** Spells out the flag `i`. A pattern with `m` or `s` is left out. */
function withFlags(schema: JsonSchema, regex: RegExp | undefined): JsonSchema {
  if (!regex || !/[ims]/.test(regex.flags)) return schema;
  const pattern = /[ms]/.test(regex.flags) ? undefined : foldCase(regex.source);
  const correct = (part: JsonSchema): JsonSchema => (part.pattern === regex.source ? { ...part, pattern } : part);
  return { ...correct(schema), ...(Array.isArray(schema.allOf) && { allOf: schema.allOf.map(correct) }) };
}

/** The first option stays what is meant. */
function orAnything(schema: JsonSchema): JsonSchema {
  return Object.keys(schema).length > 0 ? { anyOf: [schema, {}] } : schema;
}

/** A copy that does not require the fields which get a value when they are missing. */
function withOptional(schema: JsonSchema, hasFallback: (name: string) => boolean): JsonSchema {
  const { required } = schema;
  return { ...schema, ...(Array.isArray(required) && { required: required.filter((name) => !hasFallback(name)) }) };
}
