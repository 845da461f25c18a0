/** Whether a JSON value is an object. */
export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** A JSON value that should be a list, as one. */
export function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

/** The fields of a JSON value that should be an object. */
export function entriesOf(value: unknown): [string, unknown][] {
  return isObject(value) ? Object.entries(value) : [];
}

/** Whether a `$ref` is a JSON Pointer into its own schema. */
export function isLocalRef(ref: unknown): ref is string {
  return typeof ref === "string" && (ref === "#" || ref.startsWith("#/"));
}

/** What a `$ref` points to inside the root schema, or `undefined` if it leads elsewhere or nowhere. */
export function resolveRef(root: unknown, ref: unknown): unknown {
  if (!isLocalRef(ref)) return undefined;
  let value = root;
  for (const step of ref.split("/").slice(1)) {
    const name = percentDecoded(step).replaceAll("~1", "/").replaceAll("~0", "~");
    if (typeof value !== "object" || value === null || !Object.hasOwn(value, name)) return undefined;
    value = (value as Record<string, unknown>)[name];
  }
  return value;
}

/** Generators differ on whether they escape a definition's name, so a stray `%` is taken as it stands. */
function percentDecoded(step: string): string {
  try {
    return decodeURIComponent(step);
  } catch {
    return step;
  }
}
