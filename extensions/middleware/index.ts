export { ackFirst } from "./ack-first.js";
export {
  type CircuitBreakerOptions,
  type CircuitChange,
  type CircuitState,
  circuitBreaker,
} from "./circuit-breaker.js";
export { type CloseOnSignalsOptions, closeOnSignals } from "./close-on-signals.js";
export { correlate } from "./correlate.js";
export { type DeduplicateOptions, deduplicate } from "./deduplicate.js";
export { duplicate } from "./duplicate.js";
export { guard } from "./identity/guard.js";
export type { AsymmetricKey, Current, GuardOptions, Secret, SignOptions, User } from "./identity/options.js";
export { sign } from "./identity/sign.js";
export { type ErrorMatcher, ignoreErrors } from "./ignore-errors.js";
export { type PrometheusRegistry, prometheusMetrics } from "./prometheus-metrics.js";
export { type MemoryStoreOptions, memoryStore, type Seen, type SeenStore } from "./seen-store.js";
export { type ThrottleOptions, throttle } from "./throttle.js";
export { timeout } from "./timeout.js";
