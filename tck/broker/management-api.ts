import { unescape as percentDecode } from "node:querystring";
import { parseUrl } from "./access.js";
import { exchange, type HttpAnswer } from "./http-exchange.js";
import type {
  BindingInfo,
  ChannelInfo,
  ConnectionInfo,
  ConsumerInfo,
  ExchangeInfo,
  NodeInfo,
  Permissions,
  Policy,
  QueueInfo,
} from "./management-types.js";

/** What follows `/api/`: a list of segments, each escaped for you, or a string that is used as it stands. */
export type ApiPath = string | readonly string[];

export type ManagementOptions = {
  /** The vhost that the listing, permission and policy methods work in. Default: `"/"`. */
  readonly vhost?: string;
  /** Deadline of each request. Default: 30,000. */
  readonly timeoutMs?: number;
};

/** A failed management call. The message is one line, and holds no password. */
export class ManagementError extends Error {
  override readonly name = "ManagementError";
  /** The HTTP status, if the broker answered. */
  readonly status: number | undefined;

  constructor(message: string, status?: number) {
    super(message.replace(/\s+/g, " "));
    this.status = status;
  }
}

type Page<T> = { readonly items: T[]; readonly page_count: number };

const largestPage = 500;

/** A client of RabbitMQ's HTTP management API. */
export class ManagementApi {
  readonly vhost: string;
  readonly #root: string;
  readonly #user: string;
  readonly #authorization: string;
  readonly #timeoutMs: number;

  /** `managementUrl` carries the credentials; without any, they are RabbitMQ's `guest`. */
  constructor(managementUrl: string, { vhost = "/", timeoutMs = 30_000 }: ManagementOptions = {}) {
    const url = parseUrl("The management URL", managementUrl, ["http:", "https:"]);
    const password = url.username ? percentDecode(url.password) : "guest";
    this.vhost = vhost;
    this.#root = `${url.origin}${url.pathname.replace(/(\/api)?\/*$/, "")}/api/`;
    this.#user = percentDecode(url.username) || "guest";
    this.#authorization = `Basic ${Buffer.from(`${this.#user}:${password}`).toString("base64")}`;
    this.#timeoutMs = timeoutMs;
  }

  get<T = unknown>(path: ApiPath): Promise<T> {
    return this.#request("GET", path);
  }

  put(path: ApiPath, body: object = {}): Promise<void> {
    return this.#request("PUT", path, body);
  }

  post<T = unknown>(path: ApiPath, body: object = {}): Promise<T> {
    return this.#request("POST", path, body);
  }

  /** Deleting what does not exist is no error. */
  async delete(path: ApiPath): Promise<void> {
    await this.#request("DELETE", path).catch(ignoreNotFound);
  }

  /** Every item of a listing, fetched a page at a time where the broker pages it. */
  async list<T = unknown>(path: ApiPath): Promise<T[]> {
    const listing = render(path);
    const items: T[] = [];
    for (let page = 1; ; page++) {
      const query = `${listing.includes("?") ? "&" : "?"}page=${page}&page_size=${largestPage}`;
      const reply = await this.get<Page<T> | T[]>(listing + query);
      if (Array.isArray(reply)) return reply;
      items.push(...reply.items);
      if (page >= reply.page_count) return items;
    }
  }

  /** The broker's version, such as `"4.1.0"`. */
  async version(): Promise<string> {
    return (await this.get<{ rabbitmq_version: string }>("overview")).rabbitmq_version;
  }

  /** The user whom the URL's credentials name. */
  async whoami(): Promise<string> {
    return (await this.get<{ name: string }>("whoami")).name;
  }

  nodes(): Promise<NodeInfo[]> {
    return this.get("nodes");
  }

  /** Includes the default exchange and the built-in `amq.*` ones. */
  exchanges(): Promise<ExchangeInfo[]> {
    return this.list(["exchanges", this.vhost]);
  }

  queues(): Promise<QueueInfo[]> {
    return this.list(["queues", this.vhost]);
  }

  /** `undefined` if there is no such queue. */
  queue(name: string): Promise<QueueInfo | undefined> {
    return this.get<QueueInfo>(["queues", this.vhost, name]).catch(ignoreNotFound);
  }

  /** Includes each queue's implicit binding to the default exchange. */
  bindings(): Promise<BindingInfo[]> {
    return this.get(["bindings", this.vhost]);
  }

  /** Like channels and consumers, connections are listed a moment after they open: poll for them. */
  connections(): Promise<ConnectionInfo[]> {
    return this.list(["vhosts", this.vhost, "connections"]);
  }

  channels(): Promise<ChannelInfo[]> {
    return this.list(["vhosts", this.vhost, "channels"]);
  }

  consumers(): Promise<ConsumerInfo[]> {
    return this.get(["consumers", this.vhost]);
  }

  deleteQueue(name: string): Promise<void> {
    return this.delete(["queues", this.vhost, name]);
  }

  deleteExchange(name: string): Promise<void> {
    return this.delete(["exchanges", this.vhost, name]);
  }

  /** Has the broker close a connection, with 320 `CONNECTION_FORCED`. */
  closeConnection(name: string): Promise<void> {
    return this.delete(["connections", name]);
  }

  /** Creates a user, or changes one's password. Users outlive vhosts: delete them yourself. */
  putUser(name: string, password: string, tags: readonly string[] = []): Promise<void> {
    return this.put(["users", name], { password, tags: tags.join(",") });
  }

  deleteUser(name: string): Promise<void> {
    return this.delete(["users", name]);
  }

  putPermissions(user: string, { configure = ".*", write = ".*", read = ".*" }: Permissions = {}): Promise<void> {
    return this.put(["permissions", this.vhost, user], { configure, write, read });
  }

  deletePermissions(user: string): Promise<void> {
    return this.delete(["permissions", this.vhost, user]);
  }

  putPolicy(name: string, { pattern, definition, applyTo = "all", priority = 0 }: Policy): Promise<void> {
    return this.put(["policies", this.vhost, name], { pattern, definition, priority, "apply-to": applyTo });
  }

  deletePolicy(name: string): Promise<void> {
    return this.delete(["policies", this.vhost, name]);
  }

  async #request<T>(method: string, path: ApiPath, body?: object): Promise<T> {
    const url = this.#root + render(path);
    const call = `${method} ${url}`;
    const signal = AbortSignal.timeout(this.#timeoutMs);
    const { status, text } = await this.#exchange(method, url, body, signal).catch((error: NodeJS.ErrnoException) => {
      const why = signal.aborted ? `waited ${this.#timeoutMs} ms` : (error.code ?? error.message);
      throw new ManagementError(
        `${call} got no answer (${why}). Check the management URL, and that the rabbitmq_management plugin is on.`,
      );
    });
    if (status >= 300) {
      const advice = status === 401 ? `. Check the password, tags and permissions of user "${this.#user}".` : "";
      throw new ManagementError(`${call} failed with ${status}: ${reasonIn(text)}${advice}`, status);
    }
    try {
      return text ? JSON.parse(text) : (undefined as T);
    } catch {
      throw new ManagementError(
        `${call} did not answer in JSON. Check that this is RabbitMQ's management API.`,
        status,
      );
    }
  }

  async #exchange(method: string, url: string, body: object | undefined, signal: AbortSignal): Promise<HttpAnswer> {
    // The broker drops idle connections, and a request that meets such a drop cannot safely be repeated.
    const headers = { authorization: this.#authorization, "content-type": "application/json", connection: "close" };
    return exchange(new URL(url), { method, headers, body: body && JSON.stringify(body), signal });
  }
}

function render(path: ApiPath): string {
  if (typeof path === "string") return path.replace(/^\/?(api\/)?/, "");
  // A URL drops or resolves these segments, so the call would reach the enclosing resource instead.
  const unreachable = path.find((segment) => /^\.{0,2}$/.test(segment));
  if (unreachable !== undefined)
    throw new ManagementError(`The management API cannot address the name "${unreachable}".`);
  return path.map(encodeURIComponent).join("/");
}

function ignoreNotFound(error: unknown): undefined {
  if (error instanceof ManagementError && error.status === 404) return undefined;
  throw error;
}

function reasonIn(body: string): string {
  try {
    const { error, reason = error } = JSON.parse(body);
    return (typeof reason === "string" ? reason : JSON.stringify(reason)).slice(0, 300);
  } catch {
    return "no reason given";
  }
}
