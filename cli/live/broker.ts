import { unescape as percentDecode } from "node:querystring";
import type { Command } from "commander";
import type { Connection, ConnectionOptions } from "hopline";
import type { ManagementApi } from "hopline/tck";
import { defaultDelayPrefix } from "../../spec/retry-names.js";
import { blameCall, reasonOf, WrongCall } from "../errors.js";
import { someText } from "../option-values.js";

/** The options by which a live command finds its broker. */
export interface BrokerFlags {
  url?: string;
  managementUrl?: string;
  vhost?: string;
  delayPrefix?: string;
}

const brokerOptions = {
  url: [
    "--url <url>",
    "the broker; other users can read a command line, so prefer the variable (default: RABBITMQ_URL)",
  ],
  vhost: ["--vhost <name>", "the vhost (default: the one in the broker's URL)"],
  management: [
    "--management-url <url>",
    "its HTTP API, by default with the broker's login (default: RABBITMQ_MANAGEMENT_URL unless --url names another broker, or else port 15672, with TLS 15671)",
  ],
  ladder: ["--delay-prefix <prefix>", `the services' delayPrefix (default: ${defaultDelayPrefix})`],
} as const;

/** Adds `--url`, `--vhost`, and those of the other options that the command has a use for. */
export function addBrokerOptions(command: Command, ...others: ("management" | "ladder")[]): Command {
  command.optionsGroup("Broker:");
  for (const name of ["url", "vhost", ...others] as const) {
    const [flags, description] = brokerOptions[name];
    command.option(flags, description, someText);
  }
  return command.optionsGroup("Options:");
}

const consultPatienceMs = 3000;

/** Not `new URL()`, which resolves the vhosts "." and "..". */
const urlParts = /^(amqps?:\/\/(?:[^/?]*@)?([^/?@]*))(?:\/([^?@]*))?(\?[^@]*)?$/is;

/** The broker and vhost that the flags and the environment name. It connects only when asked to. */
export class Broker {
  readonly vhost: string;
  readonly delayPrefix: string | undefined;
  readonly #url: string | undefined;
  readonly #managementUrl: string | undefined;

  constructor(flags: BrokerFlags, env: NodeJS.ProcessEnv = process.env) {
    const given = (flags.url ?? env.RABBITMQ_URL)?.trim();
    const parts = given ? urlParts.exec(given) : undefined;
    if (parts === null) {
      throw new WrongCall(
        `${flags.url ? "--url" : "RABBITMQ_URL"} must begin with amqp:// or amqps://, and have "/", "?" and "@" ` +
          "percent-encoded in its credentials and vhost.",
      );
    }
    const [, start, server, path, query = ""] = parts ?? [];
    this.vhost = flags.vhost ?? (path ? percentDecode(path) : "/");
    this.delayPrefix = flags.delayPrefix;
    this.#url = start && `${start}/${encodeURIComponent(this.vhost)}${query}`;
    // The two variables describe one broker. Mixed with a flag for another, a command would change the wrong one.
    const isAnother = !!env.RABBITMQ_URL && urlParts.exec(env.RABBITMQ_URL.trim())?.[2] !== server;
    this.#managementUrl = flags.managementUrl ?? (isAnother ? undefined : env.RABBITMQ_MANAGEMENT_URL || undefined);
  }

  get hasUrl(): boolean {
    return this.#url !== undefined;
  }

  /** Whether someone has named the management API, so that a command that can do without it need not guess. */
  get hasManagementUrl(): boolean {
    return this.#managementUrl !== undefined;
  }

  get url(): string {
    if (this.#url) return this.#url;
    throw new WrongCall("No broker is named. Set RABBITMQ_URL, or pass --url amqp://host:5672.");
  }

  async management(timeoutMs?: number): Promise<ManagementApi> {
    const RABBITMQ_MANAGEMENT_URL = this.#managementUrl;
    const RABBITMQ_URL = RABBITMQ_MANAGEMENT_URL ? this.#url : this.url;
    const { brokerFromEnv, ManagementApi } = await import("hopline/tck");
    try {
      const url = RABBITMQ_URL && brokerFromEnv({ RABBITMQ_URL, RABBITMQ_MANAGEMENT_URL }).managementUrl;
      return new ManagementApi(url ?? (RABBITMQ_MANAGEMENT_URL as string), { vhost: this.vhost, timeoutMs });
    } catch (error) {
      throw new WrongCall(reasonOf(error).replace("RABBITMQ_MANAGEMENT_URL", "The management URL"));
    }
  }

  /** Asks the management API what a command can do without. Nothing if no one has named it, or it fails or is slow. */
  async consult<T>(ask: (api: ManagementApi) => Promise<T>): Promise<T | undefined> {
    if (!this.hasManagementUrl) return undefined;
    return this.management(consultPatienceMs)
      .then(ask)
      .catch(() => undefined);
  }

  /** Lends a connection that has not started, declares nothing unless told to, and ends at the first loss. */
  async lend<T>(options: Omit<ConnectionOptions, "url">, work: (connection: Connection) => Promise<T>): Promise<T> {
    const { url, delayPrefix } = this;
    const quiet = (): void => {};
    const logger = { debug: quiet, info: quiet, warn: quiet, error: quiet };
    const { Connection } = await import("hopline");
    let connection: Connection | undefined;
    try {
      connection = new Connection({ url, delayPrefix, logger, reconnect: false, declare: false, ...options });
      return await work(connection);
    } catch (error) {
      return blameCall(error);
    } finally {
      await connection?.close({ timeoutMs: 1000 });
    }
  }
}
