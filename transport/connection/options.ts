import type { TextMapPropagator } from "@opentelemetry/api";
import type {
  ErrorNotificationHandler,
  Headers,
  MetricsOptions,
  MetricsRecorder,
  NotificationHandler,
} from "../../spec/index.js";
import type { Codec } from "../encoding/codec.js";
import type { RetryOptions } from "../settle/retry-options.js";

/** Where hopline writes. `console` is one, and so are pino and winston. */
export interface Logger {
  debug(message: string): void;
  info(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}

/** A user name and a password, or a token in its place. */
export interface Credentials {
  username: string;
  password: string;
}

/** A certificate or a key, as text or as the bytes of its file. */
export type Pem = string | Uint8Array;

/** The usual options of `tls.connect` in Node.js. Others are passed on too. */
export interface TlsOptions {
  /** The authorities to trust. Default: those that Node.js trusts. */
  ca?: Pem | readonly Pem[];
  /** The client's certificate. Default: none. */
  cert?: Pem | readonly Pem[];
  /** The client's private key. Default: none. */
  key?: Pem | readonly (Pem | object)[];
  /** Certificate and key in one PKCS #12 file. Default: none. */
  pfx?: Pem | readonly (Pem | object)[];
  /** Opens an encrypted `key` or `pfx`. Default: none. */
  passphrase?: string;
  /** The name to expect in the broker's certificate. Default: the URL's host. */
  servername?: string;
  /** `false` accepts a certificate that cannot be verified. Default: `true`. */
  rejectUnauthorized?: boolean;
  /** The oldest protocol to accept. Default: that of Node.js. */
  minVersion?: "TLSv1" | "TLSv1.1" | "TLSv1.2" | "TLSv1.3";
  /** The cipher suites to offer, in OpenSSL's notation. Default: those of Node.js. */
  ciphers?: string;
  /** Certificate revocation lists. Default: none. */
  crl?: Pem | readonly Pem[];
  /** From `tls.createSecureContext`. Default: one made from the other options. */
  secureContext?: object;
  /** Returns an error to refuse the broker's certificate. Default: the check of the host name that Node.js makes. */
  checkServerIdentity?(hostname: string, certificate: object): Error | undefined;
}

/** How to wait between attempts to connect. */
export interface ReconnectOptions {
  /** The first wait. Each is jittered, and half as long again as the last. Default: 100. */
  initialMs?: number;
  /** The longest wait. Default: 30,000. */
  maxMs?: number;
  /** Give up after so many failures in a row. Default: never. */
  maxAttempts?: number;
}

/** How to reach a broker. */
export interface BrokerOptions {
  /** One URL, or a list to fail over between. `memory://name` is the in-process broker. */
  url: string | readonly string[];
  /** For `amqps://` URLs. Default: verify the broker against the authorities that Node.js trusts. */
  tls?: TlsOptions;
  /** Asked at every connect. Default: the credentials in the URL. */
  credentials?: () => Credentials | PromiseLike<Credentials>;
  /** `false` declares nothing, for brokers whose operators own the topology. Default: `true`. */
  declare?: boolean;
  /** How the names of the delay queues and exchanges begin. Default: `"hopline.delay"`. */
  delayPrefix?: string;
}

/** The prefixes under which CloudEvents attributes can be written. All are read, and `ce_` too. */
export type HeaderPrefix = "cloudEvents:" | "cloudEvents_" | "ce-";

/** The options of a `Connection`. */
export interface ConnectionOptions extends BrokerOptions, MetricsOptions {
  /** Names the service's queues, and is the `source` of its events. */
  serviceName: string;
  /** Shown by the broker beside each connection, and added to ours. Default: none. */
  clientProperties?: Headers;
  /** Seconds between heartbeats; 0 turns them off. One in the URL wins. Default: 10. */
  heartbeat?: number;
  /** `false` ends the connection at the first loss. Default: on, waiting from 100 ms to 30 s. */
  reconnect?: boolean | ReconnectOptions;
  /** How long `start()` waits for a broker. A wrong password or vhost fails at once. Default: 30,000. */
  startTimeoutMs?: number;
  /** How long a publisher or consumer with work may wait for the broker before it counts as stalled. Default: 10,000. */
  stallTimeoutMs?: number;
  /** How long RabbitMQ 4.3 waits for a consumer whose node is gone: its `consumer-disconnected-timeout`. Default: 60,000. */
  failoverWaitMs?: number;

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

  /** Gets a line for each loss, retry and parked message. Default: `console`. */
  logger?: Logger;
  /** Carries the trace context in headers. Default: OpenTelemetry's global one. */
  propagator?: TextMapPropagator;
  /** Counts and times messages, beside the OpenTelemetry metrics. Default: none. */
  metrics?: MetricsRecorder;
  /** Called at every unexpected loss of a connection, whether or not it is then restored. Default: none. */
  onClose?: (error: Error) => void;
  /** Called after each attempt that succeeded. Default: none. */
  onNotification?: NotificationHandler;
  /** Called after each attempt that failed. Default: none. */
  onError?: ErrorNotificationHandler;
}

/** The options of `close()` and `stop()`. */
export interface DrainOptions {
  /** How long running handlers and unconfirmed messages get to finish. Default: 30,000. */
  timeoutMs?: number;
}
