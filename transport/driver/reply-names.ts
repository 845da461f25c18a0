import { dropOldest } from "../../spec/maps.js";
import { quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import { directReplyQueue, type Publication } from "./driver.js";

const prefix = `${directReplyQueue}.`;
const base64 = /^(?:[A-Za-z\d+/]{4})*(?:[A-Za-z\d+/]{2}==|[A-Za-z\d+/]{3}=)?$/;
/** In Erlang's external term format: how many bytes follow the node's name in a pid, and give that name's length. */
const pidTailBytes: Readonly<Record<number, number>> = { 88: 12, 103: 9 };
const atomLengthBytes: Readonly<Record<number, number>> = { 100: 2, 115: 1, 118: 2, 119: 1 };
/** Each caller has one address for all its requests, and taking it apart costs a tenth of answering one. */
const soundNames = new Map<string, true>();
const mostRemembered = 256;

/**
 * Whether a name has the two parts of a direct reply address, but no Erlang pid as the first. RabbitMQ 3 answers a
 * publish to such a name by closing the whole connection, and would do so each time that the message is sent again.
 */
export function isDamagedReplyName(name: string): boolean {
  if (soundNames.has(name) || !name.startsWith(prefix)) return false;
  const parts = name.slice(prefix.length).split(".").filter(Boolean);
  if (parts.length === 2 && !isPid(parts[0] as string)) return true;
  soundNames.set(name, true);
  dropOldest(soundNames, mostRemembered);
  return false;
}

/** Throws if the default exchange would route the message to a damaged reply address. */
export function checkReplyNames({ exchange, routingKey, properties: { headers } }: Publication): void {
  if (exchange !== "") return;
  checkKey(routingKey);
  if (Array.isArray(headers.CC)) headers.CC.forEach(checkKey);
  if (Array.isArray(headers.BCC)) headers.BCC.forEach(checkKey);
}

function checkKey(key: unknown): void {
  if (typeof key !== "string" || !isDamagedReplyName(key)) return;
  const why = "RabbitMQ takes it for a direct reply address, and it is none";
  throw new HoplineError("INVALID_OPTION", `Nothing can be sent under ${quote(key)}: ${why}. Use another key.`);
}

function isPid(encoded: string): boolean {
  const term = Buffer.from(encoded, "base64");
  const tail = pidTailBytes[term[1] ?? 0];
  const width = atomLengthBytes[term[2] ?? 0];
  if (!base64.test(encoded) || term[0] !== 131 || !tail || !width || term.length < 3 + width) return false;
  return term.length === 3 + width + term.readUIntBE(3, width) + tail;
}
