import type { TextMapPropagator } from "@opentelemetry/api";
import type {
  ErrorNotificationHandler,
  Headers,
  MetricsOptions,
  MetricsRecorder,
  NotificationHandler,
} from "../../spec/index.js";
import type { Logger } from "../base/logger.js";
import type { RetryOptions } from "../consume/settle/retry-options.js";
import type { BrokerOptions, ReconnectOptions } from "../link/options.js";
import type { Codec } from "../message/codec.js";
import type { HeaderPrefix } from "../publish/attributes.js";

/**
 * The options of a `Connection`. With Nest's logger, they are `ConnectionOptions<NestStyleLogger>`. No time can be over
 * 2³¹ − 1 ms, or about 24 days. What a callback throws is logged, and goes no further.
 */
export interface ConnectionOptions<Log = Logger> extends BrokerOptions, MetricsOptions {
  /** Names the service's queues, and is the `source` of its events. Its replicas share it. */
  serviceName: string;
  /**
   * Shown by the broker beside each connection, and added to ours. Up to 2 KiB, and no `capabilities`. Default: none.
   */
  clientProperties?: Headers;
  /**
   * Seconds between heartbeats, up to 65,535. One in the URL wins. A handler that blocks the event loop for two of them
   * loses the connection. With 0 they are off, and a dead link can go unnoticed. Default: 10.
   */
  heartbeat?: number;
  /**
   * With `false`, the first loss emits `failed` and closes the connection for good. Default: on, without end, waiting
   * from 100 ms to 2 s.
   */
  reconnect?: boolean | ReconnectOptions;
  /**
   * How long `start()`, `declare()` and `queueCounts()` wait for a broker, from 1. A wrong password or vhost fails at
   * once. Default: 30,000.
   */
  startTimeoutMs?: number;
  /**
   * How long a publisher or consumer with work may wait for the broker before it counts as stalled, from 100. The
   * service is then not ready, and may move to the next URL. Default: 10,000.
   */
  stallTimeoutMs?: number;
  /**
   * How long RabbitMQ 4.3 waits for a consumer whose node is gone. Set it to the `consumer-disconnected-timeout` of
   * your policy: it changes only how long a stall is reported, and not that wait. Default: 60,000.
   */
  failoverWaitMs?: number;
  /**
   * How often bindings are made again, in case someone has deleted them or their exchange. That takes one request for
   * each key. Events miss a queue while its binding is gone. 0 is never, which keeps a binding away on purpose.
   * Default: 30,000.
   */
  bindingCheckMs?: number;

  /**
   * The deadline of each publish, outages included, from 1. Past it, the publish fails with `NOT_SENT`, or with
   * `OUTCOME_UNKNOWN` if the message had left. Default: 30,000.
   */
  publishTimeoutMs?: number;
  /**
   * The most that the bodies and headers of waiting and unconfirmed messages may take together. Past it a publish fails
   * at once with `NOT_SENT`, even without an outage, so await a large batch in slices. Default: 64 MiB.
   */
  maxPendingBytes?: number;
  /**
   * The largest body, up to 512 MiB. It is checked before sending and while decompressing. The broker has a
   * `max_message_size` of its own. Default: 16 MiB.
   */
  maxMessageBytes?: number;
  /** Written before the name of each CloudEvents attribute. Default: `"cloudEvents:"`. */
  headerPrefix?: HeaderPrefix;

  /** How many unacknowledged messages each queue's consumer may hold, from 1 to 65,535. Default: 20. */
  prefetchLimit?: number;
  /**
   * The policy of handlers that name none, and of messages without a handler. Default: after 1 s, 5 s, 30 s, 2 min and
   * 10 min. Messages that are retried in place get only the first three of those.
   */
  retry?: RetryOptions;
  /**
   * Read bodies of these content types too. A body that nothing reads is parked. Default: JSON, text and bytes alone.
   */
  codecs?: readonly Codec[];
  /** Make up CloudEvents attributes for messages that have none. Default: `false`. */
  legacySupport?: boolean;

  /**
   * Gets a line for each loss, stall and failed attempt. Of like lines it gets at most 30 in ten seconds, and then
   * their number. pino logs an error's own properties, so redact any secrets there. Default: `console`.
   */
  logger?: Log;
  /** Carries the trace context in headers. Default: OpenTelemetry's global one. */
  propagator?: TextMapPropagator;
  /** Counts and times messages, beside the OpenTelemetry metrics. Default: none. */
  metrics?: MetricsRecorder;
  /**
   * Called once for each outage, at the first unexpected loss of a connection, whether or not it is then restored. A
   * `Connection` that it builds runs beside this one, unless `reconnect` is `false`. Default: none.
   */
  onClose?: (error: Error) => void;
  /** Called after each attempt that succeeded. Default: none. */
  onNotification?: NotificationHandler;
  /**
   * Called after each attempt that failed, also for a message that does not decode or has no handler. Default: none.
   */
  onError?: ErrorNotificationHandler;
}

/** The options of a connection that concern its consumers, under gomessaging's name for them. */
export type QueueConsumerOptions = Pick<
  ConnectionOptions,
  "onNotification" | "onError" | "metrics" | "routingKeyMapper" | "legacySupport"
>;
