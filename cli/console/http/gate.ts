import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { isIP } from "node:net";
import { quote } from "../../../spec/text.js";
import { Refusal } from "./refusal.js";

const loopbackNames = ["localhost", "127.0.0.1", "[::1]"];

/** Decides which requests come from the console's own page. */
export class Gate {
  readonly token = randomBytes(32).toString("base64url");
  readonly #listensWidely: boolean;
  readonly #names: ReadonlySet<string>;
  readonly #proxies: ReadonlySet<string>;

  /** @param proxies Further names under which the console is reached. */
  constructor(host: string, proxies: readonly string[]) {
    this.#listensWidely = !isLoopback(host);
    this.#proxies = new Set(proxies.map(hostInUrl));
    this.#names = new Set([hostInUrl(host), ...this.#proxies]);
  }

  /**
   * Throws for a request that another site has made. One that has pointed its own name at this address sends that name
   * as `Host`. The port is not compared, since a tunnel changes it.
   */
  checkSite({ host = "", origin }: IncomingHttpHeaders): void {
    const name = /^(\[[\da-f:.]+\]|[\w.-]+)(?::\d{1,5})?$/i.exec(host)?.[1]?.toLowerCase() ?? "";
    const isAddress = isIP(name.replace(/^\[|\]$/g, "")) > 0;
    if (!this.#names.has(name) && !isLoopback(name) && !(this.#listensWidely && isAddress))
      throw new Refusal(403, `This console does not answer to the host ${quote(host)}. Name it with --allow-host.`);
    if (origin === undefined) return;
    const from = URL.canParse(origin) ? new URL(origin) : undefined;
    const isWeb = from?.protocol === "http:" || from?.protocol === "https:";
    // A proxy may put another `Host` in, or leave its port out.
    if (isWeb && (from.host === host.toLowerCase() || this.#proxies.has(from.hostname))) return;
    throw new Refusal(403, `This console does not answer to pages of ${quote(origin)}.`);
  }

  checkToken({ authorization = "" }: IncomingHttpHeaders): void {
    const digest = (text: string): Buffer => createHash("sha256").update(text).digest();
    const given = /^Bearer (.+)$/i.exec(authorization)?.[1] ?? "";
    if (!timingSafeEqual(digest(given), digest(this.token)))
      throw new Refusal(401, "The token is missing or wrong. Open the address that hopline console has printed.");
  }
}

export function isLoopback(host: string): boolean {
  return loopbackNames.includes(hostInUrl(host)) || (isIP(host) === 4 && host.startsWith("127."));
}

/** A name or an address, as a URL has it. */
export function hostInUrl(host: string): string {
  return isIP(host) === 6 ? `[${host.toLowerCase()}]` : host.toLowerCase();
}
