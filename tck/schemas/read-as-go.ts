import type { Methods } from "../protocol.js";
import protocol from "./protocol.schema.json" with { type: "json" };

/** As much of a JSON schema as tells the Go type that it stands for. */
interface Shape {
  $ref?: string;
  type?: string | string[];
  properties?: Record<string, Shape>;
  items?: Shape;
}

const definitions = protocol.definitions as Record<string, Shape>;
const ZERO_VALUES: Record<string, unknown> = { string: "", integer: 0, boolean: false };

/**
 * What an adapter wrote, as Go's `encoding/json` hands it to gomessaging's runner. The protocol's own keys match in any
 * case, and one that is absent or `null` has its zero value. Payloads and headers have no `properties` in the schema,
 * so they stay as they are. So does a value of the wrong type, which is left for the schema to refuse.
 */
export function readAsGo(subject: "replyLine" | `${keyof Methods}.result`, value: unknown): unknown {
  return read(definitions[subject] as Shape, value);
}

function read(given: Shape, value: unknown): unknown {
  const shape = given.$ref ? (definitions[given.$ref.replace("#/definitions/", "")] as Shape) : given;
  const { type, properties, items } = shape;
  if (value === undefined || value === null) {
    // Several types stand for a list, a map or a pointer, and none for any JSON.
    if (typeof type !== "string") return null;
    return properties ? readFields(properties, {}) : ZERO_VALUES[type];
  }
  if (Array.isArray(value)) return items ? value.map((item) => read(items, item)) : value;
  return properties && typeof value === "object" ? readFields(properties, value) : value;
}

function readFields(properties: Record<string, Shape>, value: object): object {
  const written = Object.entries(value);
  const fields = Object.entries(properties).map(([name, shape]) => {
    const last = written.findLast(([key, one]) => one !== null && key.toLowerCase() === name.toLowerCase());
    return [name, read(shape, last?.[1])];
  });
  // The other keys stay, since a scenario file may expect metadata that the protocol does not name.
  return { ...value, ...Object.fromEntries(fields) };
}
