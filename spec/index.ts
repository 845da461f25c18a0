export { type AsyncApiDocument, type AsyncApiOptions, type AsyncApiSection, asyncApi } from "./asyncapi/document.js";
export { checkTopologies } from "./checks/check-topologies.js";
export { type Finding, type FindingCode, findingCodes, type Severity } from "./checks/finding.js";
export { validate, validateTopologies } from "./checks/validate.js";
export {
  AMQPCEHeaderKey,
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
} from "./cloudevents/attributes.js";
export {
  enrichLegacyMetadata,
  hasCEHeaders,
  metadataFromHeaders,
  normalizeCEHeaders,
  validateCEHeaders,
} from "./cloudevents/headers.js";
export { type MermaidOptions, mermaid } from "./diagram/mermaid.js";
export {
  type ConsumableEvent,
  type DeliveryInfo,
  ErrParseJSON,
  type EventHandler,
  type HandlerContext,
  type Headers,
  type Identity,
  type Metadata,
  type RequestResponseEventHandler,
} from "./event.js";
export {
  DefaultEventExchangeName,
  KindDirect,
  KindHeaders,
  KindTopic,
  natsStreamName,
  natsSubject,
  serviceEventQueueName,
  serviceRequestExchangeName,
  serviceRequestQueueName,
  serviceResponseExchangeName,
  serviceResponseQueueName,
  topicExchangeName,
  translateWildcard,
} from "./naming.js";
export {
  type ErrorNotification,
  type ErrorNotificationHandler,
  type MetricsOptions,
  type MetricsRecorder,
  mapRoutingKey,
  type Notification,
  type NotificationHandler,
  type NotificationSource,
  type RoutingKeyMapper,
} from "./observability.js";
export { matchRoutingKey, routingKeyOverlaps } from "./routing.js";
export { type Flow, focusOn, traceFlows } from "./topology/flows.js";
export {
  DefaultExchangeName,
  type Endpoint,
  type EndpointDirection,
  type ExchangeKind,
  type JsonSchema,
  type Pattern,
  type ServiceEndpoint,
  type Topology,
  type TopologyInput,
  type Transport,
} from "./topology/model.js";
