import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { quote } from "../../../spec/text.js";
import { reasonOf } from "../../errors.js";
import { Call } from "./call.js";
import { Gate, hostInUrl } from "./gate.js";
import { Refusal } from "./refusal.js";

/** Gives the answer, or sends lines and gives the last. */
export type Route = (call: Call) => object | undefined | Promise<object | undefined>;

/** By method and path, as in `GET /api/overview`. */
export type Routes = Readonly<Record<`${string} /api/${string}`, Route>>;

export interface ServerOptions {
  readonly host: string;
  readonly port: number;
  readonly allowedHosts: readonly string[];
}

export interface ConsoleServer {
  /** With the token. */
  readonly url: string;
  /** Ends every call, and resolves once their work has ended. */
  close(): Promise<void>;
}

const policy = [
  "default-src 'none'",
  ...["script", "style", "img", "connect"].map((kind) => `${kind}-src 'self'`),
  ...["base-uri", "form-action", "frame-ancestors"].map((directive) => `${directive} 'none'`),
  "require-trusted-types-for 'script'",
];

const everyAnswer = new Map([
  ["content-security-policy", policy.join("; ")],
  ["x-content-type-options", "nosniff"],
  ["referrer-policy", "no-referrer"],
  ["cross-origin-resource-policy", "same-origin"],
  ["cache-control", "no-store"],
]);

/** All that can be had without the token. */
const pageFiles = [
  { path: "/", file: "index.html", type: "text/html" },
  { path: "/page.js", file: "page.js", type: "text/javascript" },
  { path: "/page.css", file: "page.css", type: "text/css" },
  { path: "/icon.svg", file: "icon.svg", type: "image/svg+xml" },
];

/** Serves the page and the routes. */
export async function serve(routes: Routes, { host, port, allowedHosts }: ServerOptions): Promise<ConsoleServer> {
  const gate = new Gate(host, allowedHosts);
  const files = await Promise.all(
    pageFiles.map(async (each) => ({
      ...each,
      bytes: await readFile(new URL(`../page/${each.file}`, import.meta.url)),
    })),
  );
  const running = new Set<Promise<void>>();

  const answer = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const { method, headers, url = "" } = request;
    const [, path = "", query] = /^([^?]*)\??(.*)$/s.exec(url) ?? [];
    const call = new Call(request, response, new URLSearchParams(query));
    for (const [name, value] of everyAnswer) response.setHeader(name, value);
    try {
      gate.checkSite(headers);
      const file = files.find((each) => each.path === path);
      if (file && (method === "GET" || method === "HEAD"))
        return void response.writeHead(200, { "content-type": `${file.type}; charset=utf-8` }).end(file.bytes);
      if (path.startsWith("/api/")) gate.checkToken(headers);
      const route = routes[`${method} ${path}` as keyof Routes];
      if (!route) throw new Refusal(404, `There is no ${method} ${quote(path)}.`);
      call.end(await route(call));
    } catch (error) {
      call.fail(error);
    }
  };

  const server = createServer((request, response) => {
    const answering = answer(request, response).finally(() => running.delete(answering));
    running.add(answering);
  });
  await once(server.listen(port, host), "listening").catch((error: NodeJS.ErrnoException) => {
    const why = error.code === "EADDRINUSE" ? "it is in use. Choose another with --port." : reasonOf(error);
    throw new Error(`cannot listen on port ${port} of ${host}: ${why}`, { cause: error });
  });
  const reachable = { "0.0.0.0": "127.0.0.1", "::": "::1" }[host] ?? host;
  return {
    url: `http://${hostInUrl(reachable)}:${(server.address() as AddressInfo).port}/#token=${gate.token}`,
    async close(): Promise<void> {
      server.close().closeAllConnections();
      await Promise.all(running);
    },
  };
}
