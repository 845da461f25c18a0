export { type BrokerAccess, brokerFromEnv } from "./broker/access.js";
export { type ApiPath, ManagementApi, ManagementError, type ManagementOptions } from "./broker/management-api.js";
export type {
  Arguments,
  BindingInfo,
  ChannelInfo,
  ConnectionInfo,
  ConsumerInfo,
  ExchangeInfo,
  NodeInfo,
  Permissions,
  Policy,
  QueueInfo,
} from "./broker/management-types.js";
export type { BrokerNode } from "./broker/throwaway/broker-node.js";
export type { RuntimeName, ThrowawayOptions } from "./broker/throwaway/options.js";
export {
  type Broker,
  type Cluster,
  findBrokerRuntime,
  startBroker,
  startCluster,
  type Throwaway,
} from "./broker/throwaway/start.js";
export { createVhost, type Vhost } from "./broker/vhost.js";
export { type Postgres, type PostgresOptions, startPostgres } from "./database/start-postgres.js";
export { readLines } from "./lines.js";
export type { Capability, HandlerScript, Intent, Methods, ReceivedMessage, SendParams } from "./protocol.js";
export { FaultProxy } from "./proxy/fault-proxy.js";
export { junitReport } from "./reports/junit.js";
export { markdownReport } from "./reports/markdown.js";
export type { KitReport, ScenarioResult, Status, Verdict } from "./reports/report.js";
export { progressLine, textReport } from "./reports/text.js";
export type { TimeLimits } from "./runner/adapter-process.js";
export type { Failure, Phase } from "./runner/evidence.js";
export { type Blame, KitUsageError } from "./runner/failures.js";
export { type KitOptions, runKit } from "./runner/run-kit.js";
export type { ScenarioSelection } from "./scenarios/catalogue.js";
export type { KnownFailures } from "./scenarios/known-failures.js";
export { type Origin, type Requirement, requirements } from "./scenarios/requirements.js";
export { type Level, levels } from "./scenarios/scenario.js";
