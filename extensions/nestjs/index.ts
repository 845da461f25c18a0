export { type Acknowledgement, acknowledge } from "./acknowledge.js";
export { type BatchDecorator, InBatches } from "./batches.js";
export {
  type ConsumerDecorator,
  type ConsumerMethod,
  CustomStreamConsumer,
  EventConsumer,
  ExternalConsumer,
  type MethodResult,
  QueueConsumer,
  RequestConsumer,
  ResponseConsumer,
} from "./consumer-decorators.js";
export { HoplineConsumers } from "./consumers.js";
export {
  type ConnectionReport,
  HoplineHealthIndicator,
  type HoplineHealthResult,
} from "./health-indicator.js";
export { HoplineModule } from "./hopline-module.js";
export { contextType, isMessageContext, messageOf } from "./message-context.js";
export { Once, type OnceDecoratorOptions } from "./once.js";
export type { HoplineAsyncOptions, HoplineOptions, HoplineOptionsFactory, OnConnection } from "./options.js";
export {
  MessageContext,
  MessageEvent,
  MessageHeaders,
  MessagePayload,
  type Pipe,
} from "./parameter-decorators.js";
export {
  InjectCustomStreamPublisher,
  InjectEventPublisher,
  InjectExternalPublisher,
  InjectQueuePublisher,
  InjectRequestPublisher,
  type PublisherInjector,
} from "./publisher-injectors.js";
export { getConnectionToken, getOptionsToken, InjectConnection } from "./tokens.js";
export { topologiesOf } from "./topologies.js";
