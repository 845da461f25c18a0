import { isBytes } from "../../spec/value-kinds.js";
import { HoplineError } from "./errors.js";

/** A copy of a key for AES-256. The error does not show what it was given. */
export function aesKey(what: string, given: string | Uint8Array): Uint8Array {
  const text = typeof given === "string" ? given.trim() : "";
  if (/^[\da-f]{64}$/i.test(text)) return Buffer.from(text, "hex");
  if (/^[\w+/-]{43}=?$/.test(text)) return Buffer.from(text, "base64");
  if (isBytes(given) && given.length === 32) return Buffer.from(given);
  const advice = "Make one with: openssl rand -base64 32";
  throw new HoplineError("INVALID_OPTION", `${what} must be 32 bytes, or those in Base64 or hex. ${advice}`);
}
