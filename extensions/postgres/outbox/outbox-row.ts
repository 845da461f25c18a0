import { check, type StoredDestination, type StoredMessage } from "hopline/extension";
import type { Row } from "../database/database.js";
import { base64Of, fromTaggedJson, toTaggedJson } from "../database/tagged-json.js";

export const outboxTableName = "hopline_outbox";

/** A row's age in milliseconds, as a column of a result. */
export const ageColumn = "floor(greatest(0, date_part('epoch', clock_timestamp() - created_at)) * 1000)::bigint::text";

/** The columns `destination`, `message` and `body`, the last in Base64. */
export function columnsOf({ destination, body, ...message }: StoredMessage): [string, string, string] {
  return [toTaggedJson(destination), toTaggedJson(message), base64Of(body)];
}

/** Reads rows. Those with one destination get the same object for it, by which the connection finds its channel. */
export class RowReader {
  readonly #destinations = new Map<string, StoredDestination>();

  /** The message, with what is left of its delay and its time to live. Throws if someone has spoilt the row. */
  messageOf(row: Row): StoredMessage {
    const stored = check.object("The column message", fromTaggedJson(row.message as string)) as StoredMessage;
    const left = (name: string, ms: number | undefined): number | undefined =>
      ms === undefined
        ? undefined
        : Math.max(0, check.duration(name, ms, 0, Number.MAX_SAFE_INTEGER) - Number(row.age));
    return {
      destination: this.#destinationOf(row.destination as string),
      id: check.text("id", stored.id),
      routingKey: check.shortString("routingKey", stored.routingKey),
      body: Buffer.from(row.body as string, "base64"),
      contentType: check.optional(check.shortString, "contentType", stored.contentType),
      contentEncoding: check.optional(check.shortString, "contentEncoding", stored.contentEncoding),
      headers: check.object("headers", stored.headers),
      priority: check.optional(check.integer, "priority", stored.priority, 0, 255),
      ttlMs: left("ttlMs", stored.ttlMs),
      delayMs: left("delayMs", stored.delayMs),
    };
  }

  #destinationOf(text: string): StoredDestination {
    const known = this.#destinations.get(text);
    if (known) return known;
    const destination = check.object("The column destination", fromTaggedJson(text)) as StoredDestination;
    this.#destinations.set(text, destination);
    return destination;
  }
}
