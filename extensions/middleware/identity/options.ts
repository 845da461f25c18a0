import type { EncodedMessage, Identity, OneOrMany } from "hopline";

/**
 * A value, or a function that gives it, so that it can change while the service runs. The function is asked at every
 * message, and should answer from memory. If a guard's throws, the message is retried.
 */
export type Current<T> = T | (() => T | PromiseLike<T>);

/** At least 32 random bytes, or text of that length, as from `openssl rand -base64 32`. */
export type Secret = string | Uint8Array;

/**
 * A key of Ed25519, ECDSA (P-256, P-384 or P-521) or RSA (2048 bits or more): PEM as text or bytes, a JWK, or a
 * `KeyObject` of `node:crypto`.
 */
export type AsymmetricKey = string | Uint8Array | { readonly kty?: string } | { readonly type: string };

/** For whom a service acts. A guard proves only which service named the user, and does not authenticate the user. */
export interface User {
  readonly id?: string;
  readonly role?: string;
}

/** The options of `sign`. It takes either `secret` or `privateKey`. */
export interface SignOptions {
  /** Shared by all services, so any of them can sign as any other. Default: none. */
  secret?: Current<Secret>;
  /** This service's own key, with which it can sign only as itself. Default: none. */
  privateKey?: Current<AsymmetricKey>;
  /** A function is called for each message, in the asynchronous context of its publish. Default: none. */
  user?: User | ((message: EncodedMessage) => User | undefined | PromiseLike<User | undefined>);
  /**
   * Counted from the publish, or from the write to an outbox. So it must cover outages, delays, backlogs, retries and
   * redrives, or the guard parks the message as `token-expired`. Default: no limit.
   */
  lifetimeMs?: number;
  /**
   * Encrypts the token, which hides the user and the role but not the payload: 32 bytes, or those in Base64 or hex.
   * Given as `undefined`, it is an error. Default: none.
   */
  tokenKey?: Current<string | Uint8Array>;
}

/**
 * The options of `guard`. It needs `secret` or `publicKeys`.
 *
 * Several keys are tried in turn. To rotate, add the new key here, and then sign with it. Remove the old one once its
 * messages have left the queues, dead ones included.
 */
export interface GuardOptions {
  /** Whoever has one of these can sign as any service. Default: none. */
  secret?: Current<OneOrMany<Secret>>;
  /** Each service's keys, by its name. Default: none. */
  publicKeys?: Current<Readonly<Record<string, OneOrMany<AsymmetricKey>>>>;
  /**
   * The services that are let in. On a caller, list those that it calls too. Given as `undefined` or empty, it is an
   * error, so that a setting gone missing does not let everyone in. Default: all that can sign.
   */
  services?: readonly string[];
  /**
   * The roles that are let in. Replies and responses need none. Given as `undefined` or empty, it is an error.
   * Default: any, or none.
   */
  roles?: readonly string[];
  /**
   * Whether a service may send events with this `source`, or name it as the caller of a request. Only `true` allows it.
   * Default: only if that is its name.
   */
  maySendAs?(service: string, source: string): boolean;
  /**
   * Asked last, at each attempt. If it throws, the message is retried. Its `orderBy` key is not known by then, so later
   * messages may overtake it. Default: nothing is revoked.
   */
  isRevoked?(identity: Identity, message: EncodedMessage): boolean | PromiseLike<boolean>;
  /** How long past its expiry a token is still taken, for clocks that disagree. Default: 0. */
  clockToleranceMs?: number;
  /** Opens encrypted tokens. Plain ones still pass. Default: none. */
  tokenKey?: Current<OneOrMany<string | Uint8Array>>;
}
