import type { EncodedMessage } from "hopline";
import { type Headers, metadataFromHeaders } from "hopline/spec";
import { printable } from "../../spec/text.js";
import { count, paint, toJson } from "../terminal.js";
import { type Content, contentOf } from "./content.js";
import { indentFor, layOutJson, textPieces } from "./json-pieces.js";

/** A message as `--json` gives it. */
export interface MessageRecord {
  routingKey: string;
  id: string;
  type: string;
  source: string;
  time: string;
  contentType: string | undefined;
  contentEncoding: string | undefined;
  headers: Headers;
  /** The body's value, if it is JSON. */
  payload?: unknown;
  /** The body, if it is text. For JSON, this has every digit of a number that `payload` rounds. */
  body?: string;
  bodyBase64?: string;
  /** Why the body is not what its content type and encoding promise. */
  undecodable?: string;
}

/** The start of a body. */
export interface Opening extends Pick<Content, "kind" | "problem"> {
  readonly text: string;
  readonly isCut: boolean;
}

type Facts = readonly (readonly [string, string | undefined])[];

/** A multiple of three, so that the pieces' Base64 can be joined. */
const bytesInPiece = 3 * 2 ** 12;
const cheapToParse = 2 ** 16;
const mostBytesShown = 256;

/** One message, for a person or a program. Nothing in it can steer a terminal. */
export class MessageReport {
  readonly #message: EncodedMessage;
  readonly #content: Content;

  constructor(message: EncodedMessage) {
    this.#message = message;
    this.#content = contentOf(message);
  }

  get record(): MessageRecord {
    const content = this.#content;
    const value = content.kind === "json" ? content.value : undefined;
    return {
      ...this.#envelope(value),
      ...(content.kind === "json" && { payload: value }),
      ...(content.kind === "bytes" ? { bodyBase64: this.#text() } : { body: content.text }),
      undecodable: content.problem,
    };
  }

  /**
   * The record as indented JSON, a piece at a time, with `more` laid over it. The body is never parsed, so in structured
   * mode the message's headers must have its attributes already.
   */
  *recordPieces(more: object): Generator<string> {
    const content = this.#content;
    yield toJson({ ...this.#envelope(), undecodable: content.problem, ...more }).slice(0, -"\n}\n".length);
    if (content.kind === "json") {
      yield ',\n  "payload": ';
      yield* indented(this.#shownPieces());
    }
    yield `,\n  "${content.kind === "bytes" ? "bodyBase64" : "body"}": "`;
    for (const piece of this.#pieces()) yield printable(JSON.stringify(piece).slice(1, -1));
    yield '"\n}';
  }

  /** What there is to say about the body, if it is not plain JSON or text. */
  get caveat(): string | undefined {
    const content = this.#content;
    const form = content.kind === "bytes" ? `${count(content.bytes.length, "byte")} in Base64` : undefined;
    const parts = [content.problem && `undecodable: ${content.problem}`, form].filter(Boolean);
    return parts.length > 0 ? parts.join("; ") : undefined;
  }

  /** The whole body. */
  get bodyLines(): string[] {
    return [...this.#shownPieces()].join("").split("\n");
  }

  /** The body on one line, cut short. */
  excerpt(length: number): string {
    const text = this.#text();
    const rest = text.length > length ? paint("dim", `… ${count(text.length - length, "more character")}`) : "";
    return this.#caveatPrefix() + printable(text.slice(0, length)) + rest;
  }

  /** The record without its body. In structured mode, only a small body is parsed for the attributes. */
  get envelope(): MessageRecord {
    const content = this.#content;
    const parses = this.#isStructured && content.kind === "json" && content.source.length <= cheapToParse;
    return this.#envelope(parses ? content.value : undefined);
  }

  /** How the body begins: as text, with JSON indented or on one line, or as bytes in hexadecimal. */
  opening(length: number, indent = ""): Opening {
    const content = this.#content;
    const about = { kind: content.kind, problem: content.problem };
    if (content.kind === "bytes") {
      const shown = Buffer.from(content.bytes.subarray(0, Math.min(length / 3, mostBytesShown)));
      const text = shown.toString("hex").replace(/..(?!$)/g, "$& ");
      return { ...about, text, isCut: shown.length < content.bytes.length };
    }
    let text = "";
    for (const piece of this.#pieces(indent)) {
      text += piece.replaceAll("\r\n", "\n");
      if (text.length > length) return { ...about, text: text.slice(0, length).toWellFormed(), isCut: true };
    }
    return { ...about, text, isCut: false };
  }

  /** The given facts, the headers and the whole body, each line indented. */
  details(facts: Facts = []): string {
    return [...this.detailPieces(facts)].join("");
  }

  /** As {@link details}, a piece at a time. */
  *detailPieces(facts: Facts): Generator<string> {
    const { contentType, contentEncoding, headers } = this.#envelope();
    const rows = [
      ...[...facts, ["content type", contentType], ["content encoding", contentEncoding]].filter(([, value]) => value),
      ...Object.entries(headers).map(([name, value]) => [
        name,
        typeof value === "string" ? value : JSON.stringify(value),
      ]),
    ];
    const lines = rows.map(([name, value]) => `${paint("dim", `${name}:`)} ${printable(value ?? "")}`);
    if (this.caveat) lines.push(this.#caveatPrefix().trimEnd());
    yield `${lines.map((line) => `  ${line}\n`).join("")}  `;
    yield* indented(this.#shownPieces());
    yield "\n";
  }

  get #isStructured(): boolean {
    return /^application\/cloudevents/i.test(this.#message.contentType ?? "");
  }

  /** @param event The body's value. In structured mode, that is the whole event. */
  #envelope(event?: unknown): MessageRecord {
    const { routingKey, contentType, contentEncoding, headers } = this.#message;
    const inBody = this.#isStructured && event !== undefined ? attributesOf(event) : {};
    const { id, type, source, timestamp: time } = metadataFromHeaders({ ...inBody, ...headers });
    return {
      ...{ routingKey, id, type, source, time, contentType, contentEncoding },
      headers: Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, plain(value)])),
    };
  }

  #text(): string {
    return this.#content.kind === "bytes" ? base64(this.#content.bytes) : this.#content.text;
  }

  *#pieces(indent = ""): Generator<string> {
    const content = this.#content;
    if (content.kind === "json") yield* layOutJson(content.source, indent);
    else if (content.kind === "text") yield* textPieces(content.text);
    else
      for (let at = 0; at < content.bytes.length; at += bytesInPiece)
        yield base64(content.bytes.subarray(at, at + bytesInPiece));
  }

  /** In lines, and harmless. JSON stays valid, since only its strings can hold what is escaped. */
  *#shownPieces(): Generator<string> {
    const indent = this.#content.kind === "json" ? indentFor(this.#content.source) : "";
    for (const piece of this.#pieces(indent)) yield piece.replaceAll("\r\n", "\n").replace(/[^\n -~]+/g, printable);
  }

  #caveatPrefix(): string {
    return this.caveat ? `${paint("yellow", `(${this.caveat})`)} ` : "";
  }
}

/** With each line but the first set in by two spaces. */
export function* indented(pieces: Iterable<string>): Generator<string> {
  for (const piece of pieces) yield piece.replaceAll("\n", "\n  ");
}

function attributesOf(event: unknown): Headers {
  const { id, type, source, time } = Object(event);
  return { "ce-id": id, "ce-type": type, "ce-source": source, "ce-time": time };
}

function base64(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString("base64");
}

/** A header's value as JSON can hold it. */
function plain(value: unknown): unknown {
  if (value instanceof Uint8Array) return base64(value);
  if (typeof value === "bigint") return String(value);
  if (Array.isArray(value)) return value.map(plain);
  if (typeof value !== "object" || value === null || value instanceof Date) return value;
  return Object.fromEntries(Object.entries(value).map(([name, inner]) => [name, plain(inner)]));
}
