export { addCeleryPublisher, type CeleryPublisher, type CeleryPublisherOptions } from "./celery-publisher.js";
export type { CeleryCallOptions } from "./task-message.js";
