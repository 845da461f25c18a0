import { HoplineError } from "../base/errors.js";

/** Where a broker is, and how to log in. */
export interface BrokerAddress {
  readonly protocol: "amqp" | "amqps" | "memory";
  readonly host: string;
  readonly port: number;
  readonly vhost: string;
  readonly username: string;
  readonly password: string;
  /** Log in as the subject of the TLS client certificate. */
  readonly certificateLogin: boolean;
  readonly heartbeatSeconds?: number;
  readonly frameMax?: number;
  readonly channelMax?: number;
  /** The URL without its credentials and query: safe to show. */
  readonly label: string;
}

// Not `new URL()`: it resolves the vhosts "." and "..", and its error holds the password.
const urlParts =
  /^(?<scheme>[a-z]+):\/\/(?:(?<login>[^/?]*)@)?(?<server>[^/?@]*)(?:\/(?<path>[^?@]*))?(?:\?(?<query>[^@]*))?$/is;
const serverParts = /^(?:\[(?<ipv6>[\w:.%-]+)\]|(?<name>[^\s:[\]#]*))(?::(?<port>\d{0,5}))?$/;
/** RabbitMQ 4.1 and later hang up on a client that asks for less. Older URLs often give 4096. */
const leastFrameMax = 8192;
const defaultPorts = { amqp: 5672, amqps: 5671, memory: 0 } as const;

/** Reads an AMQP URL. No error repeats any part of it, since a misplaced password could be in any. */
export function parseBrokerUrl(url: unknown, what = "url"): BrokerAddress {
  const refuse = (why: string): HoplineError => new HoplineError("INVALID_OPTION", `${what} ${why}.`);
  if (typeof url !== "string" || url.trim() === "") {
    throw refuse('is missing or not a string. Pass one such as "amqp://user:password@host:5672/vhost"');
  }
  const { scheme = "", login, server = "", path, query } = urlParts.exec(url.trim().toWellFormed())?.groups ?? {};
  const protocol = scheme.toLowerCase();
  const where = serverParts.exec(server)?.groups;
  if (!where || !Object.hasOwn(defaultPorts, protocol)) {
    throw refuse(
      "must look like amqp://user:password@host:5672/vhost, or begin with amqps:// or memory://. " +
        'Put an IPv6 address in brackets, and percent-encode "/", "?" and "@" in the credentials and the vhost',
    );
  }

  const known = protocol as BrokerAddress["protocol"];
  const port = where.port ? Number(where.port) : defaultPorts[known];
  if (where.port && (port < 1 || port > 65_535)) throw refuse("has a port outside 1 to 65535");
  const vhost = path ? percentDecode(path) : "/";
  if (Buffer.byteLength(vhost) > 255) throw refuse("has a vhost of more than 255 bytes");

  const parameters = new URLSearchParams(query);
  const wholeNumber = (max: number, ...names: string[]): number | undefined => {
    const text = names.map((name) => parameters.get(name)).find((value) => value !== null);
    if (text === undefined) return undefined;
    if (!/^\d+$/.test(text) || Number(text) > max) throw refuse(`must give ${names[0]} as a number from 0 to ${max}`);
    return Number(text);
  };
  const frameMax = wholeNumber(2 ** 31, "frameMax", "frame_max");
  const [username = "", ...password] = (login || "guest:guest").split(":");
  const host = percentDecode(where.ipv6 ?? (where.name || "localhost"));
  return {
    protocol: known,
    host,
    port,
    vhost,
    username: percentDecode(username),
    password: percentDecode(password.join(":")),
    certificateLogin: parameters.get("auth_mechanism")?.toLowerCase() === "external",
    heartbeatSeconds: known === "memory" ? 0 : wholeNumber(65_535, "heartbeat"),
    frameMax: frameMax && Math.max(frameMax, leastFrameMax),
    channelMax: wholeNumber(65_535, "channelMax", "channel_max"),
    label: `${known}://${where.ipv6 ? `[${host}]` : host}${port ? `:${port}` : ""}${path ? `/${encodeURIComponent(vhost)}` : ""}`,
  };
}

/** A `%` that begins no escape stands for itself, as it does in many a password. */
function percentDecode(text: string): string {
  return text.replace(/(?:%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll("%", ""), "hex").toString());
}
