import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Server, type Socket } from "node:net";
import { parseUrl } from "../broker/access.js";
import { Link } from "./link.js";

/** What a new connection meets. */
type Reception = "forward" | "refuse" | "silence" | "closeMidHandshake";

const longestDelayMs = 60_000;

/**
 * A TCP proxy on loopback that stands between a client and a broker, and breaks on demand.
 *
 * `cut` and `stall` act on the connections that exist; `refuse`, `silence` and `closeMidHandshake` on those to come.
 * An outage is one of each kind: `proxy.refuse(); proxy.cut();`.
 */
export class FaultProxy {
  readonly #target: URL;
  readonly #delayMs: number;
  readonly #server: Server;
  readonly #clients = new Set<Socket>();
  readonly #links = new Set<Link>();
  #reception: Reception = "forward";
  #accepted = 0;
  #port = 0;

  private constructor(target: URL, delayMs: number) {
    this.#target = target;
    this.#delayMs = delayMs;
    this.#server = createServer({ noDelay: true, allowHalfOpen: true }, (client) => this.#receive(client));
  }

  /**
   * Listens on a free port of 127.0.0.1. TLS passes through untouched, so the certificate must be valid for that
   * address.
   */
  static start(amqpUrl: string): Promise<FaultProxy>;
  /**
   * With `delayMs`, what a client sends takes that long to reach the broker, and so each round trip is that much
   * longer. It is a whole number up to 60,000. Default: 0.
   */
  static start(amqpUrl: string, options: { readonly delayMs?: number }): Promise<FaultProxy>;
  static async start(amqpUrl: string, { delayMs = 0 }: { readonly delayMs?: number } = {}): Promise<FaultProxy> {
    if (!Number.isInteger(delayMs) || delayMs < 0 || delayMs > longestDelayMs) {
      throw new RangeError(`delayMs must be a whole number from 0 to ${longestDelayMs}, not ${delayMs}.`);
    }
    const proxy = new FaultProxy(parseUrl("The URL to proxy", amqpUrl, ["amqp:", "amqps:"]), delayMs);
    await once(proxy.#server.listen(0, "127.0.0.1"), "listening");
    proxy.#port = (proxy.#server.address() as AddressInfo).port;
    return proxy;
  }

  /** The broker's URL, with its credentials, vhost and query, by way of this proxy. */
  get url(): string {
    const url = new URL(this.#target);
    url.host = `127.0.0.1:${this.#port}`;
    return url.href;
  }

  /** Client connections that are open now. A stalled one counts until the stall ends. */
  get openConnections(): number {
    return this.#clients.size;
  }

  /** Every time a client has dialled, refusals included. */
  get acceptedConnections(): number {
    return this.#accepted;
  }

  /**
   * Closes the open connections, dropping whatever a stall held back. With `"client"`, the broker's side stays open
   * until `restore()` or the broker's heartbeat timeout. Default: both sides.
   */
  cut(side: "both" | "client" = "both"): void {
    for (const link of this.#links) {
      if (side === "both") link.cut();
      else link.cutClient();
    }
    for (const client of this.#clients) client.destroy();
  }

  /**
   * Holds back the traffic of the open connections, their closing included. New connections are unaffected.
   * Default: both directions.
   */
  stall(direction: "both" | "toClient" | "toBroker" = "both"): void {
    for (const link of this.#links) {
      if (direction !== "toBroker") link.stall("toClient");
      if (direction !== "toClient") link.stall("toBroker");
    }
  }

  /** Resets each new connection at once. The proxy keeps its port, so that nothing else can take it meanwhile. */
  refuse(): void {
    this.#reception = "refuse";
  }

  /** Accepts each new connection and never says a word on it, even after `restore()`. */
  silence(): void {
    this.#reception = "silence";
  }

  /** Lets each new connection hear the broker's greeting, and closes it when the client answers. */
  closeMidHandshake(): void {
    this.#reception = "closeMidHandshake";
  }

  /** Forwards new connections again, and delivers what stalls held back. */
  restore(): void {
    this.#reception = "forward";
    for (const link of this.#links) link.resume();
  }

  /** Cuts every connection and stops listening. Safe to repeat. */
  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    this.cut();
    await closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #receive(client: Socket): void {
    this.#accepted++;
    this.#clients.add(client);
    client.on("close", () => this.#clients.delete(client));
    // A failed socket also closes, and the close is what the other side gets to see.
    client.on("error", () => {});
    switch (this.#reception) {
      case "refuse":
        client.resetAndDestroy();
        break;
      case "silence":
        client.on("end", () => client.destroy()).resume();
        break;
      case "closeMidHandshake": {
        const { link, broker } = this.#forward(client);
        broker.once("data", () => client.prependOnceListener("data", () => link.cut()));
        break;
      }
      case "forward":
        this.#forward(client);
    }
  }

  #forward(client: Socket): { link: Link; broker: Socket } {
    const { hostname, port, protocol } = this.#target;
    const broker = connect({
      host: hostname.replace(/^\[|\]$/g, ""),
      port: Number(port || (protocol === "amqps:" ? 5671 : 5672)),
      noDelay: true,
      allowHalfOpen: true,
    });
    broker.on("error", () => {});
    const link = new Link(client, broker, this.#delayMs);
    this.#links.add(link);
    const forget = (): void => {
      if (client.destroyed && broker.destroyed) this.#links.delete(link);
    };
    client.on("close", forget);
    broker.on("close", forget);
    return { link, broker };
  }
}
