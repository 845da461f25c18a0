import type { Failure } from "../api.js";
import { recall, remember } from "./preferences.js";

export type Query = Readonly<Record<string, string | readonly string[] | undefined>>;

interface Options {
  readonly method?: "GET" | "POST" | "DELETE";
  readonly query?: Query;
  readonly body?: object;
  readonly signal?: AbortSignal;
}

/** What the server has refused. Without a status, it did not answer. */
export class ApiError extends Error {
  readonly status: number | undefined;

  constructor(message: string, status?: number) {
    super(message);
    this.status = status;
  }
}

const serverGone = "The console's server does not answer. Is hopline console still running?";

/** Moves a token from the address to where further tabs find it, and tells whether there was one. */
export function adoptToken(): boolean {
  const token = /^#token=([\w-]+)$/.exec(location.hash)?.[1];
  if (!token) return false;
  remember("token", token);
  history.replaceState(null, "", "#/");
  return true;
}

export function queryText(query: Query = {}): string {
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values ?? []]
      .flat()
      .filter(Boolean)
      .map((value) => [name, value]),
  );
  return pairs.length > 0 ? `?${new URLSearchParams(pairs)}` : "";
}

export async function ask<T>(path: string, options: Options = {}): Promise<T> {
  return (await send(path, options)).json().catch(() => Promise.reject(new ApiError(serverGone)));
}

/** Hands over each line of an answer as it comes. */
export async function follow<Line>(path: string, options: Options, take: (line: Line) => void): Promise<void> {
  const reader = (await send(path, options)).body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let isDone = false; reader && !isDone; ) {
    const { done, value = "\n" } = await reader.read().catch(() => Promise.reject(new ApiError(serverGone)));
    const lines = (rest + value).split("\n");
    [isDone, rest] = [done, lines.pop() ?? ""];
    for (const text of lines.filter(Boolean)) {
      const line = JSON.parse(text);
      if ("error" in line) throw new ApiError((line as Failure).error, 503);
      take(line);
    }
  }
}

/** A plain link would not carry the token. */
export async function download(path: string, query: Query, fileName: string): Promise<void> {
  const href = URL.createObjectURL(await (await send(path, { query })).blob());
  Object.assign(document.createElement("a"), { href, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

async function send(path: string, { method = "GET", query, body, signal }: Options): Promise<Response> {
  const headers = {
    authorization: `Bearer ${recall("token") ?? ""}`,
    ...(body && { "content-type": "application/json" }),
  };
  // Relative, so that a proxy can serve the console under a path.
  const response = await fetch(`api/${path}${queryText(query)}`, {
    method,
    headers,
    body: JSON.stringify(body),
    signal,
  }).catch(() => Promise.reject(new ApiError(serverGone)));
  if (response.ok) return response;
  const { error }: Failure = await response.json().catch(() => ({ error: serverGone }));
  throw new ApiError(error, response.status);
}
