import { hostname } from "node:os";
import type { TextMapPropagator } from "@opentelemetry/api";
import type { ErrorNotificationHandler, Headers, NotificationHandler } from "../../spec/index.js";
import { type BrokerAddress, parseBrokerUrl } from "../driver/broker-url.js";
import { checkTable } from "../driver/table-values.js";
import { checkTls } from "../driver/tls-options.js";
import { type Codec, checkCodec } from "../encoding/codec.js";
import { HoplineError } from "../errors/errors.js";
import {
  checkBoolean,
  checkDuration,
  checkFunction,
  checkInteger,
  checkName,
  checkObject,
  invalid,
  optional,
} from "../errors/input.js";
import { checkOptions } from "../errors/option-names.js";
import { type RetryPolicy, resolveRetry } from "../settle/retry-policy.js";
import { Recorder } from "../telemetry/recorder.js";
import { shield, shieldLogger, shieldMapper } from "../telemetry/shield.js";
import type { Backoff } from "../timing/backoff.js";
import type { BrokerOptions, ConnectionOptions, DrainOptions, HeaderPrefix, Logger } from "./options.js";

const optionNames = [
  "url",
  "serviceName",
  "tls",
  "credentials",
  "clientProperties",
  "heartbeat",
  "reconnect",
  "startTimeoutMs",
  "stallTimeoutMs",
  "failoverWaitMs",
  "publishTimeoutMs",
  "maxPendingBytes",
  "maxMessageBytes",
  "declare",
  "delayPrefix",
  "headerPrefix",
  "prefetchLimit",
  "retry",
  "codecs",
  "legacySupport",
  "logger",
  "propagator",
  "metrics",
  "routingKeyMapper",
  "onClose",
  "onNotification",
  "onError",
] as const;

/** `ConnectionOptions`, checked and with their defaults. None of its callbacks can throw, `credentials` aside. */
export interface Settings {
  readonly serviceName: string;
  readonly addresses: readonly [BrokerAddress, ...BrokerAddress[]];
  readonly tls: object | undefined;
  readonly credentials: BrokerOptions["credentials"];
  readonly declare: boolean;
  readonly delayPrefix: string;
  readonly clientProperties: Headers;
  readonly hostname: string;
  readonly heartbeat: number;
  /** `maxAttempts` is 0 when reconnecting is off. */
  readonly reconnect: Backoff & { readonly maxAttempts: number };
  readonly startTimeoutMs: number;
  readonly stallTimeoutMs: number;
  readonly failoverWaitMs: number;
  readonly publishTimeoutMs: number;
  readonly maxPendingBytes: number;
  readonly maxMessageBytes: number;
  readonly headerPrefix: HeaderPrefix;
  readonly prefetch: number;
  readonly retry: RetryPolicy | undefined;
  readonly codecs: readonly Codec[];
  readonly legacySupport: boolean;
  readonly logger: Logger;
  readonly propagator: TextMapPropagator | undefined;
  /** A routing key as it appears in metrics and span names. */
  readonly labelOf: ((routingKey: string) => string) | undefined;
  readonly recorder: Recorder | undefined;
  readonly onClose: ((error: Error) => void) | undefined;
  readonly onNotification: NotificationHandler | undefined;
  readonly onError: ErrorNotificationHandler | undefined;
}

const mebibyte = 2 ** 20;
const headerPrefixes: readonly string[] = ["cloudEvents:", "cloudEvents_", "ce-"];

export function resolveSettings(options: ConnectionOptions): Settings {
  // A URL in place of the options is a likely slip, and must not be repeated in the error.
  if (typeof options !== "object" || options === null) {
    throw new HoplineError("INVALID_OPTION", "The options must be an object with url and serviceName.");
  }
  checkOptions("The connection's options", options, optionNames);
  const { headerPrefix = "cloudEvents:", codecs = [], propagator } = options;
  if (!headerPrefixes.includes(headerPrefix))
    throw invalid("headerPrefix", `one of ${headerPrefixes.join(" ")}`, headerPrefix);
  if (!Array.isArray(codecs)) throw invalid("codecs", "a list", codecs);
  if (propagator !== undefined) {
    checkFunction("propagator.inject", propagator?.inject);
    checkFunction("propagator.extract", propagator?.extract);
  }
  const logger = shieldLogger(optional(checkObject, "logger", options.logger) ?? console);
  const callback = <A>(name: string, given: ((argument: A) => void) | undefined): typeof given =>
    given === undefined ? undefined : shield(name, checkFunction(name, given), logger);
  const mapper = optional(checkFunction, "routingKeyMapper", options.routingKeyMapper);
  const labelOf = mapper && shieldMapper(mapper, logger);
  const metrics = optional(checkObject, "metrics", options.metrics);

  return {
    serviceName: checkName("serviceName", options.serviceName),
    addresses: resolveAddresses(options),
    tls: options.tls,
    credentials: resolveCredentials(options),
    declare: checkBoolean("declare", options.declare ?? true),
    delayPrefix: resolveDelayPrefix(options.delayPrefix ?? "hopline.delay"),
    clientProperties: resolveClientProperties(options.clientProperties ?? {}),
    hostname: hostname(),
    heartbeat: checkInteger("heartbeat", options.heartbeat ?? 10, 0, 65_535),
    reconnect: resolveReconnect(options.reconnect ?? true),
    startTimeoutMs: checkDuration("startTimeoutMs", options.startTimeoutMs ?? 30_000, 1),
    stallTimeoutMs: checkDuration("stallTimeoutMs", options.stallTimeoutMs ?? 10_000, 100),
    failoverWaitMs: checkDuration("failoverWaitMs", options.failoverWaitMs ?? 60_000, 0),
    publishTimeoutMs: checkDuration("publishTimeoutMs", options.publishTimeoutMs ?? 30_000, 1),
    maxPendingBytes: checkInteger("maxPendingBytes", options.maxPendingBytes ?? 64 * mebibyte, 1),
    maxMessageBytes: checkInteger("maxMessageBytes", options.maxMessageBytes ?? 16 * mebibyte, 1, 512 * mebibyte),
    headerPrefix,
    prefetch: checkPrefetch("prefetchLimit", options.prefetchLimit ?? 20),
    retry: optional(resolveRetry, "retry", options.retry),
    codecs: codecs.map((codec, index) => checkCodec(`codecs[${index}]`, codec)),
    legacySupport: checkBoolean("legacySupport", options.legacySupport ?? false),
    logger,
    propagator,
    labelOf,
    recorder: metrics && new Recorder(metrics, labelOf, logger),
    onClose: callback("onClose", options.onClose),
    onNotification: callback("onNotification", options.onNotification),
    onError: callback("onError", options.onError),
  };
}

/** AMQP reads 0 as no limit, and quorum queues as 2,000, so it is refused. */
export function checkPrefetch(what: string, value: unknown): number {
  return checkInteger(what, value, 1, 65_535);
}

export function drainTimeout(options: DrainOptions): number {
  return checkDuration("timeoutMs", checkOptions("The options", options, ["timeoutMs"]).timeoutMs ?? 30_000, 0);
}

function resolveAddresses({ url, tls }: BrokerOptions): Settings["addresses"] {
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
function resolveCredentials({ credentials }: BrokerOptions): Settings["credentials"] {
  if (credentials === undefined || typeof credentials === "function") return credentials;
  throw new HoplineError("INVALID_OPTION", "credentials must be a function that returns { username, password }.");
}

function resolveDelayPrefix(prefix: string): string {
  checkName("delayPrefix, with its longest ending,", `${checkName("delayPrefix", prefix)}.orphans`);
  return prefix;
}

function resolveReconnect(reconnect: NonNullable<ConnectionOptions["reconnect"]>): Settings["reconnect"] {
  const given =
    typeof reconnect === "boolean" ? {} : checkOptions("reconnect", reconnect, ["initialMs", "maxMs", "maxAttempts"]);
  const initialMs = optional(checkDuration, "reconnect.initialMs", given.initialMs, 1);
  const maxMs = checkDuration("reconnect.maxMs", given.maxMs ?? Math.max(30_000, initialMs ?? 0), initialMs ?? 1);
  const { maxAttempts = reconnect ? Number.POSITIVE_INFINITY : 0 } = given;
  if (maxAttempts !== Number.POSITIVE_INFINITY) checkInteger("reconnect.maxAttempts", maxAttempts, 0);
  return { initialMs: initialMs ?? 100, maxMs, maxAttempts };
}
