import { createPrivateKey, createPublicKey, createSecretKey, type JsonWebKey, KeyObject } from "node:crypto";
import { isDeepStrictEqual, types } from "node:util";
import { HoplineError } from "hopline";
import { toError } from "hopline/extension";
import type { AsymmetricKey, Current, Secret } from "./options.js";

/** A key with the one algorithm that it is used for. A token never gets to choose. */
export interface SigningKey {
  readonly key: KeyObject;
  readonly algorithm: string;
}

const algorithmByCurve: Readonly<Record<string, string>> = {
  prime256v1: "ES256",
  secp384r1: "ES384",
  secp521r1: "ES512",
};

/** No error in this file shows the value that it refuses. */
export function secretKey(what: string, secret: Secret): SigningKey {
  const bytes = typeof secret === "string" || types.isUint8Array(secret) ? Buffer.from(secret) : undefined;
  if (!bytes || bytes.length < 32) {
    throw unusable(what, "must be text or bytes, at least 32 long. Make one with: openssl rand -base64 32");
  }
  if (bytes.includes("-----BEGIN")) throw unusable(what, "is a PEM key. Pass that as privateKey or in publicKeys");
  return { key: createSecretKey(bytes), algorithm: "HS256" };
}

export function asymmetricKey(what: string, given: AsymmetricKey, type: "private" | "public"): SigningKey {
  const key = importKey(what, given, type);
  const { namedCurve = "", modulusLength = 0 } = key.asymmetricKeyDetails ?? {};
  const isRsa = key.asymmetricKeyType === "rsa" && modulusLength >= 2048;
  const algorithm = key.asymmetricKeyType === "ed25519" ? "EdDSA" : isRsa ? "RS256" : algorithmByCurve[namedCurve];
  if (!algorithm) throw unusable(what, "must be Ed25519, ECDSA on P-256, P-384 or P-521, or RSA of 2048 bits or more");
  return { key, algorithm };
}

/**
 * What `prepare` makes of an option's present value. A fixed value is checked at once. A function's is prepared again
 * whenever it has changed, even in place.
 */
export function current<T, R>(source: Current<T>, prepare: (value: T) => R): () => R | Promise<R> {
  if (typeof source !== "function") {
    const prepared = prepare(source);
    return () => prepared;
  }
  let latest: { readonly snapshot: unknown; readonly prepared: R } | undefined;
  return async () => {
    const value = await (source as () => T | PromiseLike<T>)();
    const snapshot = snapshotOf(value);
    if (!latest || !isDeepStrictEqual(latest.snapshot, snapshot)) latest = { snapshot, prepared: prepare(value) };
    return latest.prepared;
  };
}

function snapshotOf(value: unknown): unknown {
  if (typeof value !== "object" || value === null || value instanceof KeyObject) return value;
  if (types.isUint8Array(value)) return Buffer.from(value);
  return Object.entries(value).map(([name, each]) => [name, snapshotOf(each)]);
}

function importKey(what: string, given: AsymmetricKey, type: "private" | "public"): KeyObject {
  if (given instanceof KeyObject && given.type === type) return given;
  const create = type === "private" ? createPrivateKey : createPublicKey;
  try {
    if (typeof given === "string" || types.isUint8Array(given)) return create(Buffer.from(given));
    if (given instanceof KeyObject) throw new Error(`it is a ${given.type} key`);
    return create({ key: given as JsonWebKey, format: "jwk" });
  } catch (cause) {
    const why = given instanceof KeyObject ? ` (${toError(cause).message})` : "";
    throw unusable(what, `must be a ${type} key as PEM, a JWK or a KeyObject${why}`);
  }
}

function unusable(what: string, why: string): HoplineError {
  return new HoplineError("INVALID_OPTION", `${what} ${why}.`);
}
