import { Buffer } from "node:buffer";
import type { Headers } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import { isBytes, isDate } from "../../spec/value-kinds.js";
import { HoplineError } from "../base/errors.js";
import { checkInteger, checkObject, checkShortString, checkText, hidesContent, invalid } from "../base/input.js";

/** Half of RabbitMQ's frame, which leaves room for what retries add, and the most that amqplib clients can resend. */
const maxTableBytes = 65_536;
const maxDepth = 16;

/** A checked copy of headers or arguments, holding only what AMQP can carry. Dates become RFC 3339 text. */
export function checkTable(what: string, table: unknown, maxBytes = maxTableBytes): Headers {
  const copy = copyTable(what, table, 0);
  checkTableSize(what, tableBytes(copy), maxBytes);
  return copy;
}

export function checkTableSize(what: string, bytes: number, maxBytes = maxTableBytes): void {
  if (bytes <= maxBytes) return;
  const message = `${what} take ${bytes} bytes, over the limit of ${maxBytes}. Put large values in the payload.`;
  throw new HoplineError("TOO_LARGE", message);
}

/**
 * The size of a table on the wire, give or take the width of its numbers. It does not recurse, because a received
 * table can nest deeper than the stack.
 */
export function tableBytes(table: Headers): number {
  const containers: object[] = [table];
  let bytes = -1;
  for (let container = containers.pop(); container; container = containers.pop()) {
    const isList = Array.isArray(container);
    bytes += 5;
    for (const name in container) {
      // biome-ignore lint/suspicious/noPrototypeBuiltins: in this loop V8 answers it for free, and Object.hasOwn by a search
      if (!Object.prototype.hasOwnProperty.call(container, name)) continue;
      const value = (container as Headers)[name];
      if (!isList) bytes += 1 + Buffer.byteLength(name);
      if (typeof value === "string") bytes += 5 + Buffer.byteLength(value);
      else if (isBytes(value)) bytes += 5 + value.length;
      else if (typeof value === "object" && value !== null) containers.push(value);
      else bytes += 9;
    }
  }
  return bytes;
}

/** Sets an entry whose name came from outside, and so may be `__proto__`. */
export function setEntry(table: Headers, name: string, value: unknown): void {
  if (name !== "__proto__") table[name] = value;
  else Object.defineProperty(table, name, { value, enumerable: true, writable: true, configurable: true });
}

function copyTable(what: string, table: unknown, depth: number): Headers {
  if (hidesContent(checkObject(what, table))) throw invalid(what, "a plain object", table);
  const copy: Headers = {};
  for (const [name, value] of Object.entries(table as Headers)) {
    if (value === undefined) continue;
    checkShortString(`A name in ${what}`, name);
    setEntry(copy, name, copyValue(depth === 0 ? `${what}[${quote(name)}]` : what, value, depth + 1));
  }
  return copy;
}

function copyValue(what: string, value: unknown, depth: number): unknown {
  if (typeof value === "string") return checkText(what, value);
  if (typeof value === "boolean" || value === null || Number.isFinite(value)) return value;
  if (typeof value === "bigint" && BigInt.asIntN(64, value) === value) return value;
  if (isBytes(value)) return Buffer.from(value);
  if (isDate(value) && !Number.isNaN(value.getTime())) return value.toISOString();
  if (typeof value !== "object" || isDate(value)) {
    throw invalid(what, "text, a finite number, a boolean, null, a date, bytes, or a list or object of those", value);
  }
  if (depth > maxDepth) throw invalid(what, `nested at most ${maxDepth} deep, and not hold itself`, value);
  if (Array.isArray(value)) return Array.from(value, (item) => copyValue(what, item ?? null, depth + 1));
  return Object.hasOwn(value, "!") ? copyTagged(what, value as Headers, depth) : copyTable(what, value, depth);
}

/** Received headers hold timestamps and decimals as `{ "!": kind, value }`, and may be sent on as they are. */
function copyTagged(what: string, tagged: Headers, depth: number): unknown {
  const { "!": kind, value } = tagged;
  if (kind === "timestamp") return { "!": kind, value: checkInteger(what, value, 0) };
  if (kind === "decimal") {
    const { places, digits } = checkObject(what, value) as Headers;
    const decimal = { places: checkInteger(what, places, 0, 255), digits: checkInteger(what, digits, 0, 2 ** 32 - 1) };
    return { "!": kind, value: decimal };
  }
  return { "!": "table", value: copyTable(what, kind === "table" ? value : tagged, depth) };
}
