import { HoplineError, PermanentError } from "hopline";
import { check, quote, requirePeer, truncate } from "hopline/extension";
import type * as Jose from "jose";
import { asymmetricKey, current, type SigningKey, secretKey } from "./keys.js";
import loadJose from "./load-jose.cjs";
import type { GuardOptions } from "./options.js";
import { type Claims, tokenEncryption, tokenType } from "./token.js";

/** Why a guard turns a message away. It is the reason under which the message is parked. */
export type Refusal =
  "token-missing" | "token-invalid" | "token-mismatch" | "token-expired" | "token-revoked" | "forbidden";

export function refused(reason: Refusal, message: string): PermanentError {
  return new PermanentError(message, { code: "ACCESS_DENIED", reason });
}

/** Returns a function that gives a token's claims, if one of the guard's keys vouches for them. */
export function verifier({ secret, publicKeys, tokenKey }: GuardOptions): (token: string) => Promise<Claims> {
  const jose = requirePeer<typeof Jose>("jose", "guard", loadJose);
  if (secret === undefined && publicKeys === undefined) {
    throw new HoplineError("INVALID_OPTION", "guard has nothing to verify tokens with. Pass secret or publicKeys.");
  }
  const secrets = current(secret ?? [], (keys = []) => [keys].flat().map((key) => secretKey("secret", key)));
  const keysByService = current(publicKeys ?? {}, keyRing);
  const tokenKeys = current(tokenKey ?? [], (keys = []) => [keys].flat().map((key) => check.aesKey("tokenKey", key)));

  const decrypt = async (token: string): Promise<string> => {
    const allowed = {
      keyManagementAlgorithms: [tokenEncryption.alg],
      contentEncryptionAlgorithms: [tokenEncryption.enc],
    };
    for (const key of await tokenKeys()) {
      const opened = await jose.compactDecrypt(token, key, allowed).catch(() => undefined);
      if (opened) return Buffer.from(opened.plaintext).toString();
    }
    throw refused("token-invalid", "The token is encrypted, and no tokenKey of this guard opens it.");
  };

  const claimsIn = (token: string): Claims => {
    try {
      const claims = jose.decodeJwt(token);
      if (jose.decodeProtectedHeader(token).typ === tokenType && isClaims(claims)) return claims;
    } catch {
      // It is no JWT at all.
    }
    throw refused("token-invalid", "The token is not one that sign() makes.");
  };

  return async (received) => {
    const token = received.split(".").length === 5 ? await decrypt(received) : received;
    const claims = claimsIn(token);
    for (const { key, algorithm } of [...((await keysByService()).get(claims.iss) ?? []), ...(await secrets())]) {
      if (await jose.compactVerify(token, key, { algorithms: [algorithm] }).catch(() => false)) return claims;
    }
    const service = quote(truncate(claims.iss, 100));
    throw refused("token-invalid", `No key that this guard has for service ${service} verifies the token.`);
  };
}

function keyRing(
  byService: Exclude<GuardOptions["publicKeys"], undefined | (() => unknown)>,
): Map<string, SigningKey[]> {
  return new Map(
    Object.entries(check.secretObject("publicKeys", byService, "{ orders: key }")).map(([service, keys = []]) => [
      service,
      [keys].flat().map((key) => asymmetricKey(`publicKeys[${quote(service)}]`, key, "public")),
    ]),
  );
}

function isClaims(claims: Jose.JWTPayload): claims is Jose.JWTPayload & Claims {
  const { iss, iat, exp = 0, sub = "", role = "" } = claims;
  return [iss, sub, role].every((text) => typeof text === "string") && [iat, exp].every(Number.isFinite);
}
