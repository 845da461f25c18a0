import { randomUUID } from "node:crypto";
import { isRfc3339 } from "../../spec/cloudevents/time.js";
import {
  CEID,
  CERequiredAttributes,
  CESpecVersionValue,
  CETime,
  type Headers,
  normalizeCEHeaders,
} from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import { checkInteger, checkObject, checkShortString, checkText, invalid } from "../base/input.js";
import { checkTable, setEntry } from "../driver/table-values.js";
import type { Message } from "../message/message.js";
import { isBookkeeping } from "../message/our-headers.js";

/** The prefixes under which CloudEvents attributes can be written. All are read, and `ce_` too. */
export type HeaderPrefix = "cloudEvents:" | "cloudEvents_" | "ce-";

const written = ["specversion", "type", "source", "id", "time", "datacontenttype"] as const;
const reserved: readonly string[] = [...written, "subject", "data"];

/** Writes a service's CloudEvents attributes as headers. */
export class AttributeWriter {
  readonly #prefix: HeaderPrefix;
  readonly #source: string;
  /** Joined once: a freshly joined string is slow as a property name. */
  readonly #names: Readonly<Record<(typeof written)[number], string>>;
  #nowMs = 0;
  #now = "";

  constructor(prefix: HeaderPrefix, source: string) {
    this.#prefix = prefix;
    this.#source = source;
    this.#names = Object.fromEntries(written.map((name) => [name, prefix + name])) as Record<
      (typeof written)[number],
      string
    >;
  }

  /** A message's headers for the wire. Its options win over its `headers`, and those over the defaults. */
  write(message: Message, type: string, contentType: string | undefined): Headers {
    const names = this.#names;
    const headers: Headers = {};
    headers[names.specversion] = CESpecVersionValue;
    headers[names.type] = type;
    headers[names.source] = this.#source;
    headers[names.id] = randomUUID();
    headers[names.time] = this.#time();
    if (contentType !== undefined) headers[names.datacontenttype] = contentType;

    const { headers: given, id, subject, correlationId, extensions } = message;
    if (given !== undefined && given !== null) this.toWire(checkHeaders(given), headers);
    if (extensions !== undefined) this.toWire(checkExtensions(extensions), headers);
    if (id !== undefined) headers[names.id] = checkAttribute("id", id);
    // A received event has "" for what it lacks, and may be passed on as it is.
    if (subject !== undefined && subject !== "") headers[`${this.#prefix}subject`] = checkAttribute("subject", subject);
    if (correlationId !== undefined && correlationId !== "") {
      headers[`${this.#prefix}correlationid`] = checkAttribute("correlationId", correlationId);
    }
    if (headers[names.type] === "") throw invalid("The routing key, which is the event's type,", "some text", type);
    return headers;
  }

  idIn(headers: Headers): string {
    return headers[this.#names.id] as string;
  }

  /** Copies headers, and gives the attributes among them the prefix of the wire in place of `ce-`. */
  toWire(headers: Headers, wire: Headers = {}): Headers {
    for (const [name, value] of Object.entries(headers)) {
      const isAttribute = name.length > 3 && name.startsWith("ce-");
      setEntry(wire, isAttribute ? checkShortString("A header's name", this.#prefix + name.slice(3)) : name, value);
    }
    return wire;
  }

  #time(): string {
    const nowMs = Date.now();
    if (nowMs !== this.#nowMs) {
      this.#nowMs = nowMs;
      this.#now = new Date(nowMs).toISOString();
    }
    return this.#now;
  }
}

/** A received message's headers may be passed on, so what records its journey is left behind. */
function checkHeaders(given: Headers): Headers {
  const headers = normalizeCEHeaders(checkTable("headers", given));
  for (const [name, value] of Object.entries(headers)) {
    const what = `The header ${quote(name)}`;
    // An event without an id gets one, as in gomessaging.
    if (isBookkeeping(name) || (name === CEID && value === "")) delete headers[name];
    else if (name === "CC" || name === "BCC") checkRoutingKeys(what, value);
    else if (name.startsWith("ce-")) {
      if (typeof value !== "string") throw invalid(what, "text, a number, a boolean, a date or bytes", value);
      if (value === "" && CERequiredAttributes.includes(name)) throw invalid(what, "some text", value);
      if (name === CETime && !isRfc3339(value)) throw invalid(what, "a date, or a time in RFC 3339", value);
    }
  }
  return headers;
}

/** RabbitMQ routes by these two headers, and closes the channel over any other kind of value. */
function checkRoutingKeys(what: string, value: unknown): void {
  if (!Array.isArray(value)) throw invalid(`${what}, by which RabbitMQ routes,`, "a list of routing keys", value);
  for (const key of value) checkShortString(`A key in ${what}`, key);
}

function checkExtensions(extensions: NonNullable<Message["extensions"]>): Headers {
  const headers: Headers = {};
  for (const [name, value] of Object.entries(checkObject("extensions", extensions))) {
    const what = `The extension ${quote(name)}`;
    if (!/^[a-z0-9]+$/.test(name) || reserved.includes(name)) {
      throw invalid("An extension's name", `lower-case letters and digits, and none of ${reserved.join(", ")}`, name);
    }
    if (typeof value === "number") checkInteger(what, value, -(2 ** 31), 2 ** 31 - 1);
    if (typeof value === "string" && value !== "") checkAttribute(what, value);
    headers[`ce-${name}`] = value;
  }
  return checkHeaders(headers);
}

function checkAttribute(what: string, value: unknown): string {
  const text = checkText(what, value);
  if (text === "" || /\p{Cc}/u.test(text)) throw invalid(what, "some text without control characters", value);
  return text;
}
