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

interface ValibotSchema {
  readonly entries?: Record<string, ValibotSchema>;
  readonly pipe?: readonly { readonly type: string; readonly requirement?: unknown }[];
}

/**
 * How a library is to write JSON Schema. It must not give up on the whole for one part that JSON Schema has no word
 * for. And for a reader it must show all that is taken, though the library describes only what is meant to be sent.
 */
export function libraryOptionsOf(vendor: string, isReader: boolean): object | undefined {
  if (vendor === "zod") return { unrepresentable: "any", ...(isReader && { override: widenZod }) };
  if (vendor === "valibot") return { errorMode: "ignore", ...(isReader && { overrideSchema: widenValibot }) };
  return undefined;
}

function widenZod({ zodSchema, jsonSchema }: { zodSchema: ZodSchema; jsonSchema: JsonSchema }): void {
  const { type, coerce, in: first, shape, checks = [] } = zodSchema._zod.def;
  const wide = widened(jsonSchema, {
    takesAnything: type === "catch" || coerce === true || first?._zod.def.type === "transform",
    patterns: checks.map((check) => check._zod.def.pattern),
    hasFallback: (name) => shape?.[name]?._zod.def.type === "catch",
  });
  for (const keyword of Object.keys(jsonSchema)) delete jsonSchema[keyword];
  Object.assign(jsonSchema, wide);
}

function widenValibot({
  valibotSchema,
  jsonSchema,
}: {
  valibotSchema: ValibotSchema;
  jsonSchema: JsonSchema;
}): JsonSchema {
  return widened(jsonSchema, {
    takesAnything: "fallback" in valibotSchema,
    patterns: valibotSchema.pipe?.map(({ type, requirement }) => type === "regex" && requirement) ?? [],
    hasFallback: (name) => "fallback" in (valibotSchema.entries?.[name] ?? {}),
  });
}

interface Leniency {
  readonly takesAnything: boolean;
  readonly patterns: readonly unknown[];
  /** Whether an object's field gets a value when it is missing. */
  hasFallback(name: string): boolean;
}

/** A new schema, in which the first option stays what is meant. */
function widened(schema: JsonSchema, { takesAnything, patterns, hasFallback }: Leniency): JsonSchema {
  const meant = { ...schema };
  if (takesAnything && Object.keys(meant).length > 0) return { anyOf: [meant, {}] };
  // JSON Schema has no flags, and each of these lets a pattern match more.
  if (patterns.some((each) => each instanceof RegExp && /[ims]/.test(each.flags)))
    return { anyOf: [meant, { type: "string" }] };
  if (Array.isArray(meant.required)) meant.required = meant.required.filter((name) => !hasFallback(name));
  return meant;
}
