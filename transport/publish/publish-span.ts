import { type Headers, metadataFromHeaders } from "../../spec/index.js";
import type { Runtime } from "../connection/runtime.js";
import type { Operation, Passage } from "../telemetry/telemetry.js";

type Needs = Pick<Runtime, "telemetry" | "links">;

/** @param cause The headers of the message whose trace it continues. Default: it continues the active span's. */
export function beginSpan(
  { telemetry, links }: Needs,
  { exchange, template }: Pick<Passage, "exchange" | "template">,
  routingKey: string,
  headers: Headers,
  cause?: Headers,
): Operation | undefined {
  const event = metadataFromHeaders(headers);
  const { address, session } = links.publisher;
  const peer = session?.connection.peer;
  return telemetry.publish({ address, peer, exchange, routingKey, template, event, headers }, cause);
}

/** @param wasSent The message went to the broker before it failed. */
export function endSpan({ links }: Needs, operation: Operation, error: Error | undefined, wasSent: boolean): void {
  const { session } = links.publisher;
  if (!error || wasSent) operation.sent(session && { address: session.address, peer: session.connection.peer });
  operation.end(error);
}
