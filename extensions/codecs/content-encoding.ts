import type { EncodedMessage } from "hopline";

/** What a receiver assumes anyway. Any other character set has to stay in the list. */
const goesWithoutSaying = /^(?:utf-?8|(?:us-)?ascii|identity|binary|[78]bit|)$/i;

/** The encoding that was applied last, in lower case. As in HTTP, they are listed in the order of their use. */
export function outerEncoding({ contentEncoding = "" }: EncodedMessage): string {
  return contentEncoding
    .slice(contentEncoding.lastIndexOf(",") + 1)
    .trim()
    .toLowerCase();
}

/** The message with one more encoding. */
export function wrapped(message: EncodedMessage, encoding: string, body: Uint8Array): EncodedMessage {
  const { contentEncoding: inner = "" } = message;
  return { ...message, body, contentEncoding: goesWithoutSaying.test(inner) ? encoding : `${inner}, ${encoding}` };
}

/** The message without its outer encoding. */
export function unwrapped(message: EncodedMessage, body: Uint8Array): EncodedMessage {
  const { contentEncoding = "" } = message;
  const inner = contentEncoding.slice(0, Math.max(0, contentEncoding.lastIndexOf(","))).trim();
  return { ...message, body, contentEncoding: inner || undefined };
}
