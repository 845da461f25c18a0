import type { JsonSchema } from "../../spec/index.js";

/** What Zod shows of a schema to the authors of other libraries. */
interface ZodSchema {
  readonly _zod: {
    readonly def: {
      readonly type: string;
      readonly coerce?: boolean;
      readonly in?: ZodSchema;
      readonly shape?: Record<string, ZodSchema>;
      readonly checks?: readonly ZodSchema[];
      readonly pattern?: RegExp;
    };
  };
}

interface ValibotContext {
  readonly valibotSchema?: { readonly entries?: Record<string, object> };
  readonly valibotAction?: { readonly type: string; readonly requirement?: unknown };
  readonly jsonSchema: JsonSchema;
}

/**
 * How a library is to write JSON Schema. It must not give up on the whole for one part that JSON Schema has no word
 * for. And for a reader it must show all that is taken, though the library describes only what is meant to be sent.
 */
export function libraryOptionsOf(vendor: string, isReader: boolean): object | undefined {
  if (vendor === "zod") return { unrepresentable: "any", ...(isReader && { override: widenZod }) };
  const overrides = { overrideSchema: widenValibot, overrideAction: dropFlaggedPattern };
  return vendor === "valibot" ? { errorMode: "ignore", ...(isReader && overrides) } : undefined;
}

/** Zod wants the schema changed in place. */
function widenZod({ zodSchema, jsonSchema }: { zodSchema: ZodSchema; jsonSchema: JsonSchema }): void {
  const { type, coerce, in: first, shape, checks = [] } = zodSchema._zod.def;
  let wide = withOptional(jsonSchema, (name) => shape?.[name]?._zod.def.type === "catch");
  if (type === "catch" || coerce || first?._zod.def.type === "transform") wide = orAnything(wide);
  else if (checks.some((check) => hasFlags(check._zod.def.pattern))) wide = { anyOf: [wide, { type: "string" }] };
  for (const keyword of Object.keys(jsonSchema)) delete jsonSchema[keyword];
  Object.assign(jsonSchema, wide);
}

/** It is not called for a schema with a pipe, so an object looks at its fields too. */
function widenValibot({ valibotSchema = {}, jsonSchema }: ValibotContext): JsonSchema {
  const { entries = {} } = valibotSchema;
  const wide = withOptional(jsonSchema, (name) => "fallback" in Object(entries[name]));
  const properties = wide.properties as Record<string, JsonSchema>;
  for (const [name, entry] of Object.entries(entries)) {
    if ("fallback" in entry && "pipe" in entry && properties[name]) properties[name] = orAnything(properties[name]);
  }
  return "fallback" in valibotSchema ? orAnything(wide) : wide;
}

function dropFlaggedPattern({ valibotAction, jsonSchema }: ValibotContext): JsonSchema | undefined {
  const { pattern: _, ...rest } = jsonSchema;
  return valibotAction?.type === "regex" && hasFlags(valibotAction.requirement) ? rest : undefined;
}

/** JSON Schema has no flags, and each of these lets a pattern match more. */
function hasFlags(pattern: unknown): boolean {
  return /[ims]/.test((pattern as RegExp | undefined)?.flags ?? "");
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
