import type { IncomingMessage, ServerResponse } from "node:http";
import { printable } from "../../../spec/text.js";
import { reasonOf, WrongCall, withoutPasswords } from "../../errors.js";
import type { Failure } from "../api.js";
import { Refusal } from "./refusal.js";

/** Room for the keys of all the messages that a console can list. */
const maxRequestBytes = 4 * 2 ** 20;

/** One request to the API, and its answer: a value, bytes, or lines of JSON for as long as the work lasts. */
export class Call {
  readonly query: URLSearchParams;
  /** Aborts when the answer has ended, or the page has gone. */
  readonly signal: AbortSignal;
  readonly #request: IncomingMessage;
  readonly #response: ServerResponse;

  constructor(request: IncomingMessage, response: ServerResponse, query: URLSearchParams) {
    const closed = new AbortController();
    response.on("close", () => closed.abort());
    this.query = query;
    this.signal = closed.signal;
    this.#request = request;
    this.#response = response;
  }

  /** Whether the page has yet to take earlier lines. */
  get isBehind(): boolean {
    return this.#response.writableNeedDrain;
  }

  /** The request's body, which has to be a JSON object. */
  async json(): Promise<Record<string, unknown>> {
    const length = this.#request.headers["content-length"];
    if (length === undefined) throw new Refusal(411, "The request must state its length.");
    if (Number(length) > maxRequestBytes)
      throw new Refusal(413, `A request may have ${maxRequestBytes} bytes at most.`);
    const text = Buffer.concat(await this.#request.toArray()).toString();
    try {
      const value = JSON.parse(text);
      if (typeof value === "object" && value !== null && !Array.isArray(value)) return value;
    } catch {
      // One answer does for both faults.
    }
    throw new Refusal(400, "The request's body must be a JSON object.");
  }

  sendLine(line: object): void {
    if (this.signal.aborted || this.#response.writableEnded) return;
    // The second header keeps nginx from gathering the lines.
    if (!this.#response.headersSent)
      this.#response.writeHead(200, { "content-type": "application/x-ndjson", "x-accel-buffering": "no" });
    this.#response.write(`${asShown(line)}\n`);
  }

  /** Ends the answer, with bytes to save, a value, or one last line. */
  end(result: object | undefined, status = 200): void {
    const response = this.#response;
    if (response.headersSent) response.end(result && `${asShown(result)}\n`);
    else if (result instanceof Uint8Array)
      response
        .writeHead(200, { "content-type": "application/octet-stream", "content-disposition": "attachment" })
        .end(result);
    else response.writeHead(status, { "content-type": "application/json; charset=utf-8" }).end(asShown(result ?? {}));
  }

  /** What is not the request's own fault is the broker's. */
  fail(error: unknown): void {
    const status = error instanceof Refusal ? error.status : error instanceof WrongCall ? 400 : 503;
    if (status === 401) this.#response.setHeader("www-authenticate", "Bearer");
    if (status === 413) this.#response.setHeader("connection", "close");
    this.end({ error: explain(error) } satisfies Failure, status);
  }
}

/** An error as the page may see it. */
export function explain(error: unknown): string {
  return withoutPasswords(reasonOf(error));
}

/** Text as the page gets it: a character that would hide or reorder others is spelt out. */
export function shown(text: string): string {
  return text.replace(/[^\n\t -~]+/g, printable);
}

function asShown(value: object): string {
  return JSON.stringify(value, (_name, each) => (typeof each === "string" ? shown(each) : each));
}
