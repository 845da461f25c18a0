import { type IncomingMessage, request as plainRequest } from "node:http";
import { request as secureRequest } from "node:https";
import { promisify } from "node:util";
import { gunzip } from "node:zlib";

export type HttpCall = {
  readonly method: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string | undefined;
  readonly signal: AbortSignal;
};

export type HttpAnswer = { readonly status: number; readonly text: string };

const mostRedirects = 5;

/**
 * One request and its whole answer. Not `fetch`, which on first use costs a third of the time that a command takes.
 * A redirect to another origin is given as the answer, since the credentials must not go there.
 */
export async function exchange(url: URL, call: HttpCall, redirects = 0): Promise<HttpAnswer> {
  const response = await send(url, call);
  const bytes = Buffer.concat(await response.toArray());
  const { statusCode: status = 0, headers } = response;
  const next = [301, 302, 307, 308].includes(status) && headers.location ? new URL(headers.location, url) : undefined;
  if (next?.origin === url.origin && redirects < mostRedirects) return exchange(next, call, redirects + 1);
  const isPacked = headers["content-encoding"] === "gzip" && bytes.length > 0;
  return { status, text: String(isPacked ? await promisify(gunzip)(bytes) : bytes) };
}

function send(url: URL, { method, headers, body, signal }: HttpCall): Promise<IncomingMessage> {
  const request = url.protocol === "https:" ? secureRequest : plainRequest;
  return new Promise((resolve, reject) => {
    request(url, { method, signal, headers: { ...headers, "accept-encoding": "gzip" } }, resolve)
      .on("error", reject)
      .end(body);
  });
}
