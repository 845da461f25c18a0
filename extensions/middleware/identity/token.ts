import { createHash } from "node:crypto";
import type { EncodedMessage, MessageKind } from "hopline";
import { errorReplyHeader, headerText } from "hopline/extension";

/** No CloudEvents attribute, so a structured event's body cannot supply it; and no bookkeeping, so retries keep it. */
export const tokenHeader = "hopline-identity";
/** Keeps a JWT that was made for something else with the same key from passing for one of ours. */
export const tokenType = "hopline+jwt";
export const tokenEncryption = { alg: "dir", enc: "A256GCM" } as const;

/** What a token says. Times are in seconds. */
export interface Claims {
  readonly iss: string;
  readonly iat: number;
  readonly exp?: number;
  readonly sub?: string;
  readonly role?: string;
  readonly kind: MessageKind;
  /** The exchange that a request is for. */
  readonly aud?: string;
  /** The id of the request that a result answers. */
  readonly req?: string;
  /** The message's {@link digestOf digest}. */
  readonly msg: string;
}

/** Beside the attributes, the headers that decide what a message means or where its answer goes. */
const boundHeaders: readonly string[] = ["service", "correlationid", errorReplyHeader];

/** Covers all that chooses a handler or reaches it as the event, and nothing that a retry or a redrive changes. */
export function digestOf({ routingKey, contentType, contentEncoding, headers, body }: EncodedMessage): string {
  const bound = Object.keys(headers)
    .filter((name) => (name.startsWith("ce-") || boundHeaders.includes(name)) && headers[name] !== undefined)
    .sort()
    .map((name) => [name, primitiveOf(headers[name])]);
  // JSON shows where it ends, so no byte can move between it and the body.
  const envelope = JSON.stringify([routingKey, contentType ?? "", contentEncoding ?? "", bound]);
  return createHash("sha256").update(envelope).update(body).digest("base64url");
}

function primitiveOf(value: unknown): string | boolean | null {
  return typeof value === "boolean" ? value : (headerText(value) ?? null);
}
