import type { ParkedMessage } from "hopline";

/** A parked message without its content. */
export type Summary = Omit<
  ParkedMessage,
  "errorMessage" | "contentType" | "contentEncoding" | "headers" | "body" | "payload"
> & {
  readonly error: string;
};

export function summaryOf(message: ParkedMessage): Summary {
  const { queue, id, type, source, exchange, routingKey, reason, errorMessage: error, attempts } = message;
  const { parkedAt, parkedBy, redrives, redrivenAt } = message;
  return {
    queue,
    id,
    type,
    source,
    exchange,
    routingKey,
    reason,
    error,
    attempts,
    parkedAt,
    parkedBy,
    redrives,
    redrivenAt,
  };
}
