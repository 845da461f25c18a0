import {
  CEID,
  CESource,
  CEType,
  type EncodedMessage,
  type Identity,
  type Middleware,
  type StageContext,
  serviceRequestExchangeName,
  serviceResponseExchangeName,
} from "hopline";
import { check, errorReplyHeader, headerText, invalidOption, quote } from "hopline/extension";
import type { GuardOptions } from "./options.js";
import { type Claims, digestOf, tokenHeader } from "./token.js";
import { refused, verifier } from "./verifier.js";

const optionNames = [
  "secret",
  "publicKeys",
  "services",
  "roles",
  "maySendAs",
  "isRevoked",
  "clockToleranceMs",
  "tokenKey",
] as const;

/**
 * Lets in only what `sign` has signed, before anything is decrypted or decoded, and gives the handler `event.identity`.
 * It needs the package `jose`. In a running system, deploy it once the unsigned messages are gone.
 *
 * Any other message is parked as `token-missing`, `token-invalid`, `token-mismatch`, `token-expired`, `token-revoked`
 * or `forbidden`, or its request fails with `ACCESS_DENIED`. That includes a message that a dead-letter exchange has
 * given another routing key, and every call to or from an external queue.
 *
 * On a caller it checks replies. If a connection and its handler both have a guard, a message must pass both.
 */
export function guard(options: GuardOptions): Middleware {
  const verify = verifier(check.secretObject("guard's options", options, "{ secret }"));
  check.options("guard's options", options, optionNames);
  // A list that is there but undefined is a setting gone missing, and must not come to mean everyone.
  const services = "services" in options ? checkNames("services", options.services) : undefined;
  const roles = "roles" in options ? checkNames("roles", options.roles) : undefined;
  const maySendAs = check.function("maySendAs", options.maySendAs ?? Object.is);
  const isRevoked = check.optional(check.function, "isRevoked", options.isRevoked);
  const toleranceMs = check.duration("clockToleranceMs", options.clockToleranceMs ?? 0, 0);

  const authorize = ({ service, role }: Identity, { headers }: EncodedMessage, { kind }: StageContext): void => {
    const source = headerText(headers[CESource]);
    const forbid = (why: string): never => {
      throw refused("forbidden", `Service ${quote(service)} ${why}.`);
    };
    if (services && !services.has(service)) forbid("is not among the services that this guard lets in");
    if (source !== undefined && maySendAs(service, source) !== true) {
      forbid(`may not send as source ${quote(source)}. If it should, say so in the guard's maySendAs`);
    }
    const caller = kind === "request" ? headerText(headers.service) : undefined;
    if (caller && caller !== service && maySendAs(service, caller) !== true) {
      forbid(`may not have the response sent to ${quote(caller)}. If it should, say so in the guard's maySendAs`);
    }
    if (!roles || kind === "result") return;
    if (role === undefined) forbid("names no role, and this guard needs one");
    else if (!roles.has(role)) forbid(`acts in the role ${quote(role)}, which this guard does not let in`);
  };

  const unpack = async (message: EncodedMessage, context: StageContext): Promise<EncodedMessage> => {
    const token = headerText(message.headers[tokenHeader]);
    if (!token) throw refused("token-missing", "The message has no token. Its sender must use sign().");
    const claims = await verify(token);
    const misfit = misfitOf(claims, message, context);
    if (misfit) throw refused("token-mismatch", `The token of service ${quote(claims.iss)} ${misfit}.`);
    const overdueMs = claims.exp === undefined ? 0 : Math.round(Date.now() - claims.exp * 1000);
    if (overdueMs > toleranceMs) throw refused("token-expired", `The token expired ${overdueMs} ms ago.`);

    const identity = identityIn(claims);
    authorize(identity, message, context);
    if (await isRevoked?.(identity, message)) throw refused("token-revoked", "The token has been revoked.");
    return { ...message, identity };
  };
  return { stage: { phase: "sign", unpack } };
}

/** How a genuine token is in the wrong place, if it is. */
function misfitOf(claims: Claims, message: EncodedMessage, context: StageContext): string | undefined {
  const { kind, exchange, serviceName, requestId } = context;
  const { headers } = message;
  if (claims.msg !== digestOf(message)) return "was made for another routing key, other attributes or another body";
  if (claims.kind !== kind) return `was not made for this kind of message (${kind})`;
  // Otherwise a structured event's body could supply a source that nothing has checked. An error reply is no event.
  const isErrorReply = requestId !== undefined && headers[errorReplyHeader];
  if (!isErrorReply && ![CEID, CESource, CEType].every((name) => headerText(headers[name]))) {
    return "covers no id, source and type";
  }
  if (kind === "request" && claims.aud !== exchange) return "was made for a request to another service";
  if (kind !== "result") return undefined;
  const ownExchange = (requestId === undefined ? serviceResponseExchangeName : serviceRequestExchangeName)(claims.iss);
  if (ownExchange !== exchange) return "is on the result of a request to another service";
  const isOurs = headerText(headers.service) === serviceName && (requestId === undefined || claims.req === requestId);
  return isOurs ? undefined : "was made for the result of another request";
}

function identityIn({ iss, sub, role, iat }: Claims): Identity {
  return Object.freeze({
    service: iss,
    ...(sub !== undefined && { userId: sub }),
    ...(role !== undefined && { role }),
    issuedAt: new Date(Math.round(iat * 1000)),
  });
}

function checkNames(what: string, names: readonly string[] | undefined): ReadonlySet<string> {
  if (!Array.isArray(names) || names.length === 0) throw invalidOption(what, "a list of one or more names", names);
  return new Set(names.map((name) => check.text(`One of ${what}`, name)));
}
