import type { EncodedMessage } from "hopline";
import { MessageReport } from "../live/message-report.js";
import type { Body, MessageContent } from "./api.js";

/** In characters. */
const shownAtMost = { body: 32_000, header: 2000, line: 300 };
const mostHeaders = 200;

/** A message in full, apart from what is too long for a page. */
export function contentFor(message: EncodedMessage): MessageContent {
  const report = new MessageReport(message);
  const { id, source, routingKey, contentType, contentEncoding, headers } = report.envelope;
  const all = Object.entries(headers)
    .map(([name, value]) => [name, typeof value === "string" ? value : String(JSON.stringify(value))] as const)
    .sort(([a], [b]) => (a < b ? -1 : 1));
  const rows = (isWanted: (name: string) => boolean): [string, string][] => {
    const wanted = all.filter(([name]) => isWanted(name));
    const kept = wanted
      .slice(0, mostHeaders)
      .map(([name, value]): [string, string] => [name, cut(value, shownAtMost.header)]);
    return wanted.length > mostHeaders ? [...kept, ["…", `${wanted.length - mostHeaders} more`]] : kept;
  };
  const error = headers["hopline-error"];
  return {
    id: cut(id, shownAtMost.header),
    source: cut(source, shownAtMost.header),
    routingKey,
    contentType,
    contentEncoding,
    traceId: traceIdIn(headers.traceparent) ?? traceIdIn(headers["ce-traceparent"]),
    error: typeof error === "string" ? cut(error, shownAtMost.header) : undefined,
    attributes: rows((name) => name.startsWith("ce-")).map(([name, value]) => [name.slice("ce-".length), value]),
    headers: rows((name) => !name.startsWith("ce-")),
    body: { ...report.opening(shownAtMost.body, "  "), bytes: message.body.length },
  };
}

/** What one line has room for. */
export function glanceAt(message: EncodedMessage): { source: string; body: Body } {
  const report = new MessageReport(message);
  const body = { ...report.opening(shownAtMost.line), bytes: message.body.length };
  return { source: cut(report.envelope.source, shownAtMost.line), body };
}

/** The start of a long text, as a copy: a slice would keep the whole text in memory. */
export function cut(text: string, length: number): string {
  return text.length > length ? Buffer.from(`${text.slice(0, length)}…`).toString() : text;
}

function traceIdIn(traceparent: unknown): string | undefined {
  return typeof traceparent === "string" ? /^[\da-f]{2}-([\da-f]{32})-/.exec(traceparent)?.[1] : undefined;
}
