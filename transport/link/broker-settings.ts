import { hostname } from "node:os";
import type { Headers } from "../../spec/index.js";
import { defaultDelayPrefix, ladderName } from "../../spec/retry-names.js";
import type { Backoff } from "../base/backoff.js";
import { HoplineError } from "../base/errors.js";
import { checkBoolean, checkDuration, checkInteger, checkName, optional } from "../base/input.js";
import type { Log } from "../base/logger.js";
import { checkOptions } from "../base/option-names.js";
import { type BrokerAddress, parseBrokerUrl } from "../driver/broker-url.js";
import { checkTable } from "../driver/table-values.js";
import { checkTls } from "./check-tls.js";
import type { BrokerOptions, ReconnectOptions } from "./options.js";

/** How a client reaches its broker, checked and with the defaults. */
export interface BrokerSettings {
  /** Begins the name of each connection on the broker. */
  readonly clientName: string;
  readonly hostname: string;
  readonly addresses: readonly [BrokerAddress, ...BrokerAddress[]];
  readonly tls: object | undefined;
  readonly credentials: BrokerOptions["credentials"];
  readonly declare: boolean;
  readonly delayPrefix: string;
  readonly clientProperties: Headers;
  readonly heartbeat: number;
  /** `maxAttempts` is 0 when reconnecting is off. */
  readonly reconnect: Backoff & { readonly maxAttempts: number };
  /** The waits between dials. By default they are shorter with several URLs, of which only one may be back. */
  readonly redial: Backoff;
  readonly startTimeoutMs: number;
  readonly stallTimeoutMs: number;
  readonly logger: Log;
}

type Given = BrokerOptions & { readonly reconnect?: boolean | ReconnectOptions } & Partial<
    Pick<BrokerSettings, "clientProperties" | "heartbeat" | "startTimeoutMs" | "stallTimeoutMs">
  >;

export function resolveBrokerSettings(options: Given, clientName: string, logger: Log): BrokerSettings {
  const addresses = resolveAddresses(options);
  return {
    clientName,
    hostname: hostname(),
    addresses,
    tls: options.tls,
    credentials: resolveCredentials(options),
    declare: checkBoolean("declare", options.declare ?? true),
    delayPrefix: resolveDelayPrefix(options.delayPrefix ?? defaultDelayPrefix),
    clientProperties: resolveClientProperties(options.clientProperties ?? {}),
    heartbeat: checkInteger("heartbeat", options.heartbeat ?? 10, 0, 65_535),
    ...resolveReconnect(options.reconnect ?? true, addresses.length),
    startTimeoutMs: checkDuration("startTimeoutMs", options.startTimeoutMs ?? 30_000, 1),
    stallTimeoutMs: checkDuration("stallTimeoutMs", options.stallTimeoutMs ?? 10_000, 100),
    logger,
  };
}

function resolveAddresses({ url, tls }: BrokerOptions): BrokerSettings["addresses"] {
  const [first = parseBrokerUrl(undefined), ...rest] = Array.isArray(url)
    ? url.map((each, index) => parseBrokerUrl(each, `url[${index}]`))
    : [parseBrokerUrl(url)];
  if (tls !== undefined) checkTls(tls);
  if (tls && [first, ...rest].some(({ protocol }) => protocol === "amqp")) {
    throw new HoplineError("INVALID_OPTION", "tls is set, but an amqp:// URL is not encrypted. Use amqps://.");
  }
  return [first, ...rest];
}

function resolveClientProperties(given: Headers): Headers {
  // They travel before a frame size is agreed, when the limit is 4,096 bytes.
  const properties = checkTable("clientProperties", given, 2048);
  if (properties.capabilities === undefined) return properties;
  const why = "without ours, the broker would not tell of an alarm or a deleted queue";
  throw new HoplineError("INVALID_OPTION", `clientProperties.capabilities cannot be set: ${why}. Leave it out.`);
}

/** The user name and password themselves are a likely slip, and must not be repeated in the error. */
function resolveCredentials({ credentials }: BrokerOptions): BrokerSettings["credentials"] {
  if (credentials === undefined || typeof credentials === "function") return credentials;
  throw new HoplineError("INVALID_OPTION", "credentials must be a function that returns { username, password }.");
}

function resolveDelayPrefix(prefix: string): string {
  checkName("delayPrefix, with its longest ending,", ladderName(checkName("delayPrefix", prefix), "orphans"));
  return prefix;
}

/** With the handshake and the declarations, a service is back within three seconds of its broker. */
const promptMaxMs = 2000;
/** For those who count attempts, or ask for long waits: shorter ones would have them give up sooner, or never grow. */
const patientMaxMs = 30_000;

function resolveReconnect(
  reconnect: boolean | ReconnectOptions,
  urls: number,
): Pick<BrokerSettings, "reconnect" | "redial"> {
  const given =
    typeof reconnect === "boolean" ? {} : checkOptions("reconnect", reconnect, ["initialMs", "maxMs", "maxAttempts"]);
  const initialMs = optional(checkDuration, "reconnect.initialMs", given.initialMs, 1);
  const givenMaxMs = optional(checkDuration, "reconnect.maxMs", given.maxMs ?? undefined, initialMs ?? 1);
  const { maxAttempts = reconnect ? Number.POSITIVE_INFINITY : 0 } = given;
  if (maxAttempts !== Number.POSITIVE_INFINITY) checkInteger("reconnect.maxAttempts", maxAttempts, 0);
  const firstMs = initialMs ?? 100;
  const isPatient = firstMs > promptMaxMs || (maxAttempts > 0 && Number.isFinite(maxAttempts));
  const backoffAmong = (tries: number): Backoff => ({
    initialMs: firstMs,
    maxMs: givenMaxMs ?? Math.max(firstMs, isPatient ? patientMaxMs : promptMaxMs / tries),
  });
  return { reconnect: { ...backoffAmong(1), maxAttempts }, redial: backoffAmong(urls) };
}
