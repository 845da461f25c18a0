import { type EncodedMessage, HoplineError, type Middleware, type StageContext } from "hopline";
import { check, requirePeer } from "hopline/extension";
import type * as Jose from "jose";
import { asymmetricKey, current, type SigningKey, secretKey } from "./keys.js";
import loadJose from "./load-jose.cjs";
import type { SignOptions, User } from "./options.js";
import { type Claims, digestOf, tokenEncryption, tokenHeader, tokenType } from "./token.js";

const optionNames = ["secret", "privateKey", "user", "lifetimeMs", "tokenKey"] as const;

/**
 * Adds a token that names this service, and fits no other message. It needs the package `jose`. On a handler, it signs
 * the results and the errors.
 *
 * The token covers the body, the routing key and the CloudEvents attributes, but not other headers such as the trace
 * context. It hides nothing, and does not stop replays: for those, use `deduplicate` and `lifetimeMs`.
 */
export function sign(options: SignOptions): Middleware {
  const { CompactEncrypt, CompactSign } = requirePeer<typeof Jose>("jose", "sign", loadJose);
  const { user, lifetimeMs, tokenKey } = check.secretObject("sign's options", options, "{ secret }");
  check.options("sign's options", options, optionNames);
  const signingKey = signingKeyIn(options);
  const encryptionKey =
    "tokenKey" in options ? current(tokenKey ?? "", (key) => check.aesKey("tokenKey", key)) : undefined;
  check.optional(check.duration, "lifetimeMs", lifetimeMs, 1, Number.MAX_SAFE_INTEGER);
  if (typeof user !== "function") userClaims(user);

  const pack = async (message: EncodedMessage, context: StageContext): Promise<EncodedMessage> => {
    const { serviceName, kind, exchange, requestId } = context;
    const now = Date.now();
    const claims: Claims = {
      ...userClaims(typeof user === "function" ? await user(message) : user),
      iss: serviceName,
      iat: now / 1000,
      exp: lifetimeMs && (now + lifetimeMs) / 1000,
      kind,
      aud: kind === "request" ? exchange : undefined,
      req: requestId,
      msg: digestOf(message),
    };
    const { key, algorithm } = await signingKey();
    let token = await new CompactSign(Buffer.from(JSON.stringify(claims)))
      .setProtectedHeader({ alg: algorithm, typ: tokenType })
      .sign(key);
    if (encryptionKey) {
      token = await new CompactEncrypt(Buffer.from(token))
        .setProtectedHeader({ ...tokenEncryption, cty: "JWT" })
        .encrypt(await encryptionKey());
    }
    return { ...message, headers: { ...message.headers, [tokenHeader]: token } };
  };
  return { stage: { phase: "sign", pack } };
}

function signingKeyIn({ secret, privateKey }: SignOptions): () => SigningKey | Promise<SigningKey> {
  if (secret !== undefined && privateKey === undefined) return current(secret, (key) => secretKey("secret", key));
  if (privateKey !== undefined && secret === undefined) {
    return current(privateKey, (key) => asymmetricKey("privateKey", key, "private"));
  }
  throw new HoplineError("INVALID_OPTION", "sign takes either secret or privateKey. Pass exactly one of them.");
}

function userClaims(user: User | undefined): Pick<Claims, "sub" | "role"> {
  const { id, role } = check.object("user", user ?? {});
  return { sub: check.optional(check.text, "user.id", id), role: check.optional(check.text, "user.role", role) };
}
