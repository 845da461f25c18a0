import type { Readable, Writable } from "node:stream";
import { type Methods, readLines } from "hopline/tck";

/** A function for each method of the protocol. */
export type Handlers = {
  [M in keyof Methods]: (params: Methods[M]["params"]) => Methods[M]["result"] | Promise<Methods[M]["result"]>;
};

interface Request {
  id: number;
  method: string;
  params: unknown;
}

// JSON-RPC's codes.
const PARSE_ERROR = -32700;
const NO_SUCH_METHOD = -32601;
const FAILED = -32000;

const methods: readonly string[] = [
  "hello",
  "start_service",
  "publish",
  "request",
  "received",
  "close_service",
  "shutdown",
] satisfies (keyof Methods)[];

/** Answers requests one at a time, until `shutdown` or until the runner goes away. */
export async function serve(handlers: Handlers, requests: Readable, replies: Writable): Promise<void> {
  // The callback of the write that failed is told too.
  replies.on("error", () => {});
  for await (const line of readLines(requests)) {
    const request = parse(line);
    const reply = request
      ? await answer(handlers, request)
      : refusal(0, PARSE_ERROR, "The line is not a JSON request.");
    const lost = await new Promise((written) => replies.write(asLine(reply), written));
    if (lost || request?.method === "shutdown") break;
  }
  await handlers.shutdown({});
}

/** Escapes what some readers take for the end of a line. */
function asLine(json: string): string {
  return `${json.replaceAll("\u2028", "\\u2028").replaceAll("\u2029", "\\u2029")}\n`;
}

function parse(line: string): Request | undefined {
  try {
    const request = JSON.parse(line);
    return typeof request.method === "string" ? request : undefined;
  } catch {
    return undefined;
  }
}

async function answer(handlers: Handlers, { id, method, params }: Request): Promise<string> {
  if (!methods.includes(method)) return refusal(id, NO_SUCH_METHOD, `There is no method "${method}".`);
  try {
    const result = await handlers[method as keyof Methods]((params ?? {}) as never);
    return JSON.stringify({ id, result }, (_key, value) => (typeof value === "bigint" ? String(value) : value));
  } catch (error) {
    return refusal(id, FAILED, error instanceof Error ? error.message : String(error));
  }
}

function refusal(id: number, code: number, message: string): string {
  return JSON.stringify({ id, error: { code, message } });
}
