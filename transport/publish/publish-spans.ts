import { type Headers, metadataFromHeaders } from "../../spec/index.js";
import type { Link } from "../link/link.js";
import type { TracedMessage } from "../telemetry/attributes.js";
import type { Operation } from "../telemetry/operation.js";
import type { Telemetry } from "../telemetry/telemetry.js";

/** Begins and ends the spans of publishes, with the node that each has gone to. */
export class PublishSpans {
  readonly #telemetry: Telemetry;
  readonly #link: Link;

  constructor(telemetry: Telemetry, link: Link) {
    this.#telemetry = telemetry;
    this.#link = link;
  }

  /**
   * Nothing unless something listens.
   *
   * @param cause The headers of the message whose trace it continues. Default: it continues the active span's.
   */
  begin(
    { exchange, template, isStored }: Pick<TracedMessage, "exchange" | "template" | "isStored">,
    routingKey: string,
    headers: Headers,
    cause?: Headers,
  ): Operation | undefined {
    if (!this.#telemetry.enabled) return undefined;
    const event = metadataFromHeaders(headers);
    const { address, session } = this.#link;
    const peer = session?.connection.peer;
    return this.#telemetry.publish({ address, peer, exchange, routingKey, template, isStored, event, headers }, cause);
  }

  end(operation: Operation | undefined, error: Error | undefined, wasSent: boolean): void {
    if (!operation) return;
    const { session } = this.#link;
    if (!error || wasSent) operation.sent(session && { address: session.address, peer: session.connection.peer });
    operation.end(error);
  }
}
