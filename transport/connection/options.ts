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

/** The options of a `Connection`. With Nest's logger, they are `ConnectionOptions<NestStyleLogger>`. */
export interface ConnectionOptions<Log = Logger> extends BrokerOptions, MetricsOptions {
  /** Names the service's queues, and is the `source` of its events. */
  serviceName: string;
  /** Shown by the broker beside each connection, and added to ours. Default: none. */
  clientProperties?: Headers;
  /** Seconds between heartbeats; 0 turns them off. One in the URL wins. Default: 10. */
  heartbeat?: number;
  /** `false` ends the connection at the first loss. Default: on, waiting from 100 ms to 2 s. */
  reconnect?: boolean | ReconnectOptions;
  /** How long `start()` waits for a broker. A wrong password or vhost fails at once. Default: 30,000. */
  startTimeoutMs?: number;
  /** How long a publisher or consumer with work may wait for the broker before it counts as stalled. Default: 10,000. */
  stallTimeoutMs?: number;
  /** How long RabbitMQ 4.3 waits for a consumer whose node is gone: its `consumer-disconnected-timeout`. Default: 60,000. */
  failoverWaitMs?: number;
  /** How often bindings are made again, in case someone has deleted them or their exchange. 0 is never. Default: 30,000. */
  bindingCheckMs?: number;

  /** The deadline of each publish, outages included. Default: 30,000. */
  publishTimeoutMs?: number;
  /** The most that unconfirmed and waiting messages may hold together. Past it, `NOT_SENT`. Default: 64 MiB. */
  maxPendingBytes?: number;
  /** The largest body, checked before sending and while decompressing. Default: 16 MiB. */
  maxMessageBytes?: number;
  /** Written before the name of each CloudEvents attribute. Default: `"cloudEvents:"`. */
  headerPrefix?: HeaderPrefix;

  /** How many unacknowledged messages each queue's consumer may hold. Default: 20. */
  prefetchLimit?: number;
  /** The policy of handlers that name none. Default: after 1 s, 5 s, 30 s, 2 min and 10 min. */
  retry?: RetryOptions;
  /** Read bodies of these content types too. Default: JSON, text and bytes alone. */
  codecs?: readonly Codec[];
  /** Make up CloudEvents attributes for messages that have none. Default: `false`. */
  legacySupport?: boolean;

  /** Gets a line for each loss, stall and failed attempt. Default: `console`. */
  logger?: Log;
  /** Carries the trace context in headers. Default: OpenTelemetry's global one. */
  propagator?: TextMapPropagator;
  /** Counts and times messages, beside the OpenTelemetry metrics. Default: none. */
  metrics?: MetricsRecorder;
  /** Called once for each outage, at the first unexpected loss of a connection, whether or not it is then restored. Default: none. */
  onClose?: (error: Error) => void;
  /** Called after each attempt that succeeded. Default: none. */
  onNotification?: NotificationHandler;
  /** Called after each attempt that failed. Default: none. */
  onError?: ErrorNotificationHandler;
}

/** The options of a connection that concern its consumers, under gomessaging's name for them. */
export type QueueConsumerOptions = Pick<
  ConnectionOptions,
  "onNotification" | "onError" | "metrics" | "routingKeyMapper" | "legacySupport"
>;
