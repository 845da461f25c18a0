import type { Command, TetheredProcess } from "./processes.js";

/** One node's folder, and the loopback ports on which clients reach it. */
export type NodePlan = {
  readonly label: string;
  readonly folder: string;
  readonly amqpPort: number;
  readonly amqpsPort: number | undefined;
  readonly mqttPort: number | undefined;
  readonly prometheusPort: number | undefined;
  readonly managementPort: number;
};

/** A node as its runtime placed it. Paths and listeners are as the node itself sees them. */
export type Placement = {
  /** The Erlang node name. */
  readonly name: string;
  readonly folder: string;
  readonly listen: {
    readonly ip: string;
    readonly amqp: number;
    readonly amqps: number;
    readonly mqtt: number;
    readonly prometheus: number;
    readonly management: number;
  };
  /** Runs for as long as the node does. Each run finds the data of the one before. */
  readonly server: Command;
  ctl(args: readonly string[]): Command;
  signal(server: TetheredProcess, signal: "SIGTERM" | "SIGKILL"): Promise<void>;
};

/** A way to run RabbitMQ. Nodes placed in one runtime can reach each other. */
export type Runtime = {
  place(plan: NodePlan): Promise<Placement>;
  /** Removes all that the runtime made, once its nodes have stopped. */
  dispose(): Promise<void>;
};
