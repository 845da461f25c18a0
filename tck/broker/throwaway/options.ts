/** What runs a throwaway broker: a container, or a `rabbitmq-server` that is installed or comes from conda-forge. */
export type RuntimeName = "docker" | "local";

/** The options of `startBroker` and `startCluster`. */
export type ThrowawayOptions = {
  /**
   * Lines of rabbitmq.conf, such as `"max_message_size = 4096"`. They win over the lines that we write.
   * Default: none.
   */
  readonly config?: readonly string[];
  /** How often channels look for an overrun `consumer_timeout`. Default: RabbitMQ's 60,000. */
  readonly channelTickMs?: number;
  /**
   * `false` leaves out the settings that suit tests: fresh statistics, a small write-ahead log and a short
   * `deadLetterRetryMs`. Default: `true`.
   */
  readonly tuned?: boolean;
  /** When an unconfirmed dead-lettering is repeated. Default: 15,000 if `tuned`, else RabbitMQ's 180,000. */
  readonly deadLetterRetryMs?: number;
  /** Enables the MQTT plugin, with a listener at `mqttUrl`. Default: `false`. */
  readonly mqtt?: boolean;
  /** Enables the Prometheus plugin, with its metrics at `prometheusUrl`. Default: `false`. */
  readonly prometheus?: boolean;
  /** Plugins to enable beside `rabbitmq_management`. Default: none. */
  readonly plugins?: readonly string[];
  /**
   * PEM text, not paths. Adds a TLS listener, `amqpsUrl`, that demands a client certificate signed by `ca`.
   * Default: none.
   */
  readonly tls?: { readonly ca: string | Buffer; readonly cert: string | Buffer; readonly key: string | Buffer };
  /** Default: `HOPLINE_BROKER_RUNTIME`; else Docker where an engine answers; else the local `rabbitmq-server`. */
  readonly runtime?: RuntimeName;
  /** How long a node may take to start. Default: 120,000. */
  readonly startTimeoutMs?: number;
};
