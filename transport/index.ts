export {
  AMQPCEHeaderKey,
  type AsyncApiDocument,
  type AsyncApiOptions,
  type AsyncApiSection,
  asyncApi,
  CEAttrCorrelationID,
  CEAttrDataContentType,
  CEAttrDataSchema,
  CEAttrID,
  CEAttrSource,
  CEAttrSpecVersion,
  CEAttrSubject,
  CEAttrTime,
  CEAttrType,
  CECorrelationID,
  CEDataContentType,
  CEDataSchema,
  CEID,
  CERequiredAttributes,
  CESource,
  CESpecVersion,
  CESpecVersionValue,
  CESubject,
  CETime,
  CEType,
  type ConsumableEvent,
  checkTopologies,
  DefaultEventExchangeName,
  DefaultExchangeName,
  type DeliveryInfo,
  type Endpoint,
  type EndpointDirection,
  type ErrorNotification,
  type ErrorNotificationHandler,
  ErrParseJSON,
  type EventHandler,
  type ExchangeKind,
  enrichLegacyMetadata,
  type Finding,
  type FindingCode,
  type Flow,
  focusOn,
  type HandlerContext,
  type Headers,
  hasCEHeaders,
  type Identity,
  type JsonSchema,
  KindDirect,
  KindHeaders,
  KindTopic,
  type MermaidOptions,
  type Metadata,
  type MetricsOptions,
  type MetricsRecorder,
  mapRoutingKey,
  matchRoutingKey,
  mermaid,
  metadataFromHeaders,
  type Notification,
  type NotificationHandler,
  type NotificationSource,
  natsStreamName,
  natsSubject,
  normalizeCEHeaders,
  type Pattern,
  type RequestResponseEventHandler,
  type RoutingKeyMapper,
  routingKeyOverlaps,
  type ServiceEndpoint,
  type Severity,
  serviceEventQueueName,
  serviceRequestExchangeName,
  serviceRequestQueueName,
  serviceResponseExchangeName,
  serviceResponseQueueName,
  type Topology,
  type TopologyInput,
  type Transport,
  topicExchangeName,
  traceFlows,
  translateWildcard,
  validate,
  validateCEHeaders,
  validateTopologies,
} from "../spec/index.js";
export {
  type ErrorCode,
  HoplineError,
  type HoplineErrorOptions,
  type PayloadIssue,
  PermanentError,
  type PermanentErrorOptions,
  type RemoteFailure,
  RetryError,
  type RetryErrorOptions,
} from "./base/errors.js";
export type { LogEntry, LogFields, Logger, NestStyleLogger } from "./base/logger.js";
export type { OneOrMany } from "./base/one-or-many.js";
export { Connection } from "./connection/connection.js";
export type { ConnectionEvents, ConnectionStatus, Health } from "./connection/events.js";
export type { ConnectionOptions, QueueConsumerOptions } from "./connection/options.js";
export { type BatchContext, type BatchHandler, type BatchOptions, inBatches } from "./consume/in-batches.js";
export type {
  ConsumerOptions,
  Handler,
  HandlerOptions,
  PayloadHint,
  RequestConsumerOptions,
} from "./consume/options.js";
export type { GrowingRetry, RetryOptions } from "./consume/settle/retry-options.js";
export type { QueueCounts } from "./driver/driver.js";
export type { Role, Stall } from "./link/events.js";
export type { BrokerOptions, Credentials, Pem, ReconnectOptions, TlsOptions } from "./link/options.js";
export type { QueueCountOptions } from "./link/queue-counts.js";
export { type Codec, type CodecContext, NoData } from "./message/codec.js";
export type { Consumer, ConsumerHealth, ConsumerStatus, DrainOptions, PartitionsHealth } from "./message/consumer.js";
export type { AbandonedMessage, ConsumerEvents, FailedMessage, RetriedMessage } from "./message/consumer-events.js";
export {
  type ContractOptions,
  defineEvent,
  defineRequest,
  type EventContract,
  type RequestContract,
} from "./message/contract.js";
export type {
  ContractOf,
  ReceivedPayload,
  ReceivedReply,
  ReceivedResponse,
  RoutingKey,
  SendableKey,
  SentPayload,
  SentResponse,
  SentResult,
  Subscription,
} from "./message/keys.js";
export type { ExtensionValue, Message, SendResult } from "./message/message.js";
export type {
  ByteStage,
  ConsumeMiddleware,
  EncodedMessage,
  InboundMessage,
  MessageKind,
  Middleware,
  OutboundMessage,
  PublishMiddleware,
  PublishOutcome,
  StageContext,
} from "./message/middleware.js";
export type {
  ContractAmongOthers,
  InferredEvent,
  KeyedEvent,
  ListedKey,
  ReceivedEvent,
  ReceivedResponseEvent,
} from "./message/received-event.js";
export type { SchemaInput, SchemaOutput, SchemaResult, StandardSchema } from "./message/standard-schema.js";
export type {
  ParkedChangeOptions,
  ParkedFilter,
  ParkedMessage,
  ParkedOptions,
  ParkedProgress,
} from "./parked/options.js";
export { browseParked, listParked, purgeParked, redriveParked } from "./parked/parked.js";
export type {
  AddedBinding,
  BoundExchange,
  ExchangeBinding,
  ExternalExchange,
  ExternalQueue,
  ExternalSource,
} from "./plan/external-options.js";
export type { QueueOptions, SharedQueueOptions } from "./plan/queue-options.js";
export type { HeaderPrefix } from "./publish/attributes.js";
export { type PublisherOptions, type RequestOptions, WithoutPublisherConfirms } from "./publish/options.js";
export { Publisher, type RequestPublisher } from "./publish/publisher.js";
export { extractToContext, injectToHeaders } from "./telemetry/propagation.js";
