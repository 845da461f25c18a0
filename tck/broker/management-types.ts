/** An AMQP field table, as the management API renders it. */
export type Arguments = Readonly<Record<string, unknown>>;

export type ExchangeInfo = {
  readonly name: string;
  readonly vhost: string;
  readonly type: string;
  readonly durable: boolean;
  readonly auto_delete: boolean;
  readonly internal: boolean;
  readonly arguments: Arguments;
};

/** The optional members are statistics: they lag by the broker's collection interval, and are absent at first. */
export type QueueInfo = {
  readonly name: string;
  readonly vhost: string;
  readonly type: string;
  readonly durable: boolean;
  readonly auto_delete: boolean;
  readonly exclusive: boolean;
  readonly arguments: Arguments;
  readonly node: string;
  readonly state?: string;
  readonly policy?: string;
  /** What its policy and operator policy amount to. */
  readonly effective_policy_definition?: Arguments;
  readonly leader?: string;
  readonly members?: readonly string[];
  readonly online?: readonly string[];
  readonly consumers?: number;
  readonly messages?: number;
  readonly messages_ready?: number;
  readonly messages_unacknowledged?: number;
  /** Rates a second, under names such as `ack_details`. A listing that names a `msg_rates_age` adds their average. */
  readonly message_stats?: {
    readonly [name: `${string}_details`]: { readonly rate: number; readonly avg_rate?: number } | undefined;
  };
};

export type BindingInfo = {
  readonly vhost: string;
  /** The exchange; empty for the implicit binding of each queue to the default exchange. */
  readonly source: string;
  readonly destination: string;
  readonly destination_type: "queue" | "exchange";
  readonly routing_key: string;
  readonly arguments: Arguments;
  readonly properties_key: string;
};

export type ConnectionInfo = {
  readonly name: string;
  readonly vhost: string;
  readonly user: string;
  readonly node: string;
  readonly ssl: boolean;
  /** The heartbeat, in seconds. */
  readonly timeout: number;
  readonly peer_port: number;
  readonly peer_cert_subject?: string | null;
  readonly client_properties: Arguments;
  readonly user_provided_name?: string;
  readonly state?: string;
  readonly channels?: number;
};

export type ChannelInfo = {
  readonly name: string;
  readonly vhost: string;
  readonly number: number;
  readonly connection_details: { readonly name: string };
  readonly confirm?: boolean;
  readonly consumer_count?: number;
  readonly prefetch_count?: number;
  readonly messages_unacknowledged?: number;
};

export type ConsumerInfo = {
  readonly consumer_tag: string;
  readonly queue: { readonly name: string; readonly vhost: string };
  readonly channel_details: { readonly name: string; readonly connection_name: string };
  readonly ack_required: boolean;
  readonly prefetch_count: number;
  readonly active: boolean;
  readonly activity_status: string;
  readonly arguments: Arguments;
};

export type NodeInfo = {
  readonly name: string;
  readonly running: boolean;
  readonly mem_alarm?: boolean;
  readonly disk_free_alarm?: boolean;
};

/** Regular expressions over resource names. The empty string allows nothing. */
export type Permissions = {
  /** What the user may declare and delete. Default: `".*"`. */
  readonly configure?: string;
  /** What the user may publish and bind to. Default: `".*"`. */
  readonly write?: string;
  /** What the user may consume and bind from. Default: `".*"`. */
  readonly read?: string;
};

export type Policy = {
  readonly pattern: string;
  readonly definition: Arguments;
  /** Default: `"all"`. */
  readonly applyTo?: "all" | "queues" | "exchanges";
  /** Default: 0. */
  readonly priority?: number;
};
