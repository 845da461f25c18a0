import type { Headers } from "../../../spec/index.js";
import { isBytes } from "../../../spec/value-kinds.js";

/** A table as amqplib's encoder takes it, which knows no `bigint`. */
export function plainTable(table: Headers): Headers {
  return Object.fromEntries(Object.entries(table).map(([name, value]) => [name, plainValue(value)]));
}

function plainValue(value: unknown): unknown {
  if (typeof value === "bigint") return { "!": "long", value };
  if (typeof value !== "object" || value === null || isBytes(value)) return value;
  return Array.isArray(value) ? value.map(plainValue) : plainTable(value as Headers);
}
