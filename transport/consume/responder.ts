import type { ConsumableEvent } from "../../spec/index.js";
import type { Delivery } from "../driver/driver.js";
import type { Reading } from "./reader.js";
import type { Route } from "./route.js";
import type { AwaitedCall, UnackedDelivery } from "./unacked-delivery.js";

/** What the consumer of a request queue needs in order to answer. */
export interface Responder {
  /** The call that waits for this request's reply, if any. */
  callOf(delivery: Delivery, mayHaveQueued: boolean): AwaitedCall | undefined;
  /** Whether the caller gave up before the handler could begin. */
  hasExpired(unacked: UnackedDelivery): boolean;
  /** Sends a handler's result back, and resolves on the confirm. */
  respond(unacked: UnackedDelivery, route: Route, request: ConsumableEvent<unknown>, result: unknown): Promise<void>;
  /** Tells a caller who still waits that its request failed. */
  refuse(unacked: UnackedDelivery, reading: Reading, error: Error): Promise<void>;
}
