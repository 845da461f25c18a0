import type { TextMapPropagator } from "@opentelemetry/api";
import type { ErrorNotificationHandler, NotificationHandler } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import {
  checkBoolean,
  checkDuration,
  checkFunction,
  checkInteger,
  checkName,
  checkObject,
  invalid,
  optional,
} from "../base/input.js";
import { LimitedLog } from "../base/limited-log.js";
import { type Logger, type NestStyleLogger, shield } from "../base/logger.js";
import { checkOptions } from "../base/option-names.js";
import { type RetryPolicy, resolveRetry } from "../consume/settle/retry-policy.js";
import { type BrokerSettings, resolveBrokerSettings } from "../link/broker-settings.js";
import { type Codec, checkCodec } from "../message/codec.js";
import { checkPrefetch } from "../plan/queue-options.js";
import type { HeaderPrefix } from "../publish/attributes.js";
import { Labels } from "../telemetry/labels.js";
import { Recorder, shieldMapper } from "../telemetry/recorder.js";
import type { ConnectionOptions } from "./options.js";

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
  "bindingCheckMs",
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
  readonly broker: BrokerSettings;
  readonly failoverWaitMs: number;
  readonly bindingCheckMs: number;
  readonly publishTimeoutMs: number;
  readonly maxPendingBytes: number;
  readonly maxMessageBytes: number;
  readonly headerPrefix: HeaderPrefix;
  readonly prefetch: number;
  readonly retry: RetryPolicy | undefined;
  readonly codecs: readonly Codec[];
  readonly legacySupport: boolean;
  readonly logger: LimitedLog;
  readonly propagator: TextMapPropagator | undefined;
  readonly labels: Labels;
  readonly recorder: Recorder | undefined;
  readonly onClose: ((error: Error) => void) | undefined;
  readonly onNotification: NotificationHandler | undefined;
  readonly onError: ErrorNotificationHandler | undefined;
}

const mebibyte = 2 ** 20;
const headerPrefixes: readonly string[] = ["cloudEvents:", "cloudEvents_", "ce-"];

export function resolveSettings(options: ConnectionOptions<Logger | NestStyleLogger>): Settings {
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
  const logger = new LimitedLog(optional(checkObject, "logger", options.logger) ?? console);
  const callback = <A>(name: string, given: ((argument: A) => void) | undefined): typeof given =>
    given === undefined ? undefined : shield(name, checkFunction(name, given), logger);
  const mapper = optional(checkFunction, "routingKeyMapper", options.routingKeyMapper);
  const labels = new Labels(mapper && shieldMapper(mapper, logger), (key, label) => {
    const limit = `there are too many routing keys for metrics and span names, so ${quote(key)} counts as ${quote(label)}`;
    logger.warn(`hopline: ${limit}. Choose the labels with routingKeyMapper.`, { key });
  });
  const metrics = optional(checkObject, "metrics", options.metrics);
  const serviceName = checkName("serviceName", options.serviceName);

  return {
    serviceName,
    broker: resolveBrokerSettings(options, serviceName, logger),
    failoverWaitMs: checkDuration("failoverWaitMs", options.failoverWaitMs ?? 60_000, 0),
    bindingCheckMs: checkDuration("bindingCheckMs", options.bindingCheckMs ?? 30_000, 0),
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
    labels,
    recorder: metrics && new Recorder(metrics, labels, logger),
    onClose: callback("onClose", options.onClose),
    onNotification: callback("onNotification", options.onNotification),
    onError: callback("onError", options.onError),
  };
}
