import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto";
import {
  CEDataContentType,
  CEID,
  CESource,
  CEType,
  type EncodedMessage,
  HoplineError,
  type Middleware,
  PermanentError,
} from "hopline";
import { check, errorReplyHeader, headerText, invalidOption, quote } from "hopline/extension";
import { outerEncoding, unwrapped, wrapped } from "./content-encoding.js";

const optionNames = ["keys", "sendWith", "allowPlaintext"] as const;

/** The options of {@link encrypt}. */
export interface EncryptOptions {
  /**
   * The keys that can be read, by id: each 32 bytes, or those in Base64 or hex, as from `openssl rand -base64 32`. An
   * id has at most 255 bytes, and travels in the clear.
   *
   * Keep an old key while queued or parked messages need it. Without it they are parked as `unknown-key`.
   */
  keys: Readonly<Record<string, string | Uint8Array>>;
  /**
   * The id of the key that encrypts, or `false` to send plaintext. To rotate, add the new key everywhere, and then name
   * it here. Nonces are random, so retire a key before it has encrypted 2³² messages. Default: the only key.
   */
  sendWith?: string | false;
  /**
   * Lets in what is not encrypted. To begin encrypting, deploy it with `sendWith: false` everywhere, and then remove
   * that. Remove this once the plaintext has left the queues. Default: `false`, which parks it as `not-encrypted`.
   */
  allowPlaintext?: boolean;
}

const encoding = "aes-256-gcm";
const nonceBytes = 12;
const authTagLength = 16;

/**
 * Encrypts and authenticates bodies with AES-256-GCM. They stay encrypted in delay and dead queues. A request's error
 * reply is encrypted if the request was.
 *
 * - Routing keys and headers stay readable, and those of a parked message include the text of its error.
 * - Whoever has the key can write as any sender, or replay a message under another key. `sign` proves the sender.
 * - Compression comes first, so a body's length tells of its content. Do not compress a payload that mixes a secret
 *   with text that an outsider can choose.
 */
export function encrypt(options: EncryptOptions): Middleware {
  const keys = keyRing(options);
  check.options("encrypt's options", options, optionNames);
  const allowPlaintext = check.boolean("allowPlaintext", options.allowPlaintext ?? false);
  const sendWith = options.sendWith ?? (keys.size === 1 ? [...keys.keys()][0] : undefined);
  const sendingKey = sendWith ? keys.get(sendWith) : undefined;
  if (sendWith !== false && !sendingKey) {
    throw new HoplineError("INVALID_OPTION", "sendWith must be the id of the one among keys that encrypts, or false.");
  }

  const unpack = (message: EncodedMessage): EncodedMessage => {
    if (outerEncoding(message) === encoding) return open(message, keys);
    if (allowPlaintext) return message;
    throw refused("not-encrypted", "The body is not encrypted. Its sender must use encrypt(), or pass allowPlaintext.");
  };
  const pack = sendWith && sendingKey ? (message: EncodedMessage) => seal(message, sendWith, sendingKey) : undefined;
  return { stage: { phase: "encrypt", pack, unpack } };
}

/** The body becomes: the length of the key's id in one byte, that id, the nonce, the ciphertext and the tag. */
function seal(message: EncodedMessage, keyId: string, key: Uint8Array): EncodedMessage {
  const id = Buffer.from(keyId);
  const nonce = randomBytes(nonceBytes);
  const cipher = createCipheriv(encoding, key, nonce, { authTagLength });
  cipher.setAAD(associatedData(wrapped(message, encoding, message.body)));
  const parts = [Uint8Array.of(id.length), id, nonce, cipher.update(message.body), cipher.final(), cipher.getAuthTag()];
  return wrapped(message, encoding, Buffer.concat(parts));
}

function open(message: EncodedMessage, keys: ReadonlyMap<string, Uint8Array>): EncodedMessage {
  const { body } = message;
  const nonceAt = 1 + (body[0] ?? 0);
  const textAt = nonceAt + nonceBytes;
  const tagAt = body.length - authTagLength;
  if (tagAt < textAt) throw refused("undecodable", "The body is too short to be what encrypt() makes.");
  const keyId = Buffer.from(body.subarray(1, nonceAt)).toString();
  const key = keys.get(keyId);
  if (!key) throw refused("unknown-key", `The body is encrypted with the key ${quote(keyId)}. Add that to keys.`);

  const decipher = createDecipheriv(encoding, key, body.subarray(nonceAt, textAt), { authTagLength });
  decipher.setAAD(associatedData(message)).setAuthTag(body.subarray(tagAt));
  const plaintext = decipher.update(body.subarray(textAt, tagAt));
  try {
    decipher.final();
  } catch {
    const why = "the sender has another key under that id, or the message was altered";
    throw refused("wrong-key", `The key ${quote(keyId)} does not open the body: ${why}.`);
  }
  return unwrapped(message, plaintext);
}

/** Ties the body to its event and to how it is read. Not to the routing key, which a dead-letter exchange may change. */
function associatedData({ headers, contentType = "", contentEncoding }: EncodedMessage): Uint8Array {
  const attributes = [CEID, CESource, CEType, CEDataContentType].map((name) => headerText(headers[name]) ?? "");
  return Buffer.from(JSON.stringify([...attributes, contentType, contentEncoding, !!headers[errorReplyHeader]]));
}

function keyRing(options: EncryptOptions): Map<string, Uint8Array> {
  const { keys } = check.secretObject("encrypt's options", options, "{ keys }");
  const entries = Object.entries(check.secretObject("keys", keys, '{ "2026-01": key }'));
  if (entries.length === 0) throw invalidOption("keys", "one or more keys by their ids", keys);
  return new Map(entries.map(([id, key]) => [check.name("A key's id", id), check.aesKey(`keys[${quote(id)}]`, key)]));
}

function refused(reason: string, message: string): PermanentError {
  return new PermanentError(message, { code: reason === "undecodable" ? "INVALID_PAYLOAD" : "ACCESS_DENIED", reason });
}
