import type { EncodedMessage, Identity, OneOrMany } from "hopline";

/** A value, or a function that is asked for it at every message, so that it can change while the service runs. */
export type Current<T> = T | (() => T | PromiseLike<T>);

/** At least 32 random bytes, or text of that length. */
export type Secret = string | Uint8Array;

/** An Ed25519, ECDSA or RSA key: PEM as text or bytes, a JWK, or a `KeyObject` of `node:crypto`. */
export type AsymmetricKey = string | Uint8Array | { readonly kty?: string } | { readonly type: string };

/** For whom a service acts. */
export interface User {
  readonly id?: string;
  readonly role?: string;
}

/** The options of `sign`. It takes either `secret` or `privateKey`. */
export interface SignOptions {
  /** Shared by all services, so any of them can sign as any other. Default: none. */
  secret?: Current<Secret>;
  /** This service's own key. Default: none. */
  privateKey?: Current<AsymmetricKey>;
  /** A function is called for each message, in the asynchronous context of its publish. Default: none. */
  user?: User | ((message: EncodedMessage) => User | undefined | PromiseLike<User | undefined>);
  /** Counted from the publish, so it must cover delays, backlogs and retries. Default: no limit. */
  lifetimeMs?: number;
  /** Encrypts the token, but not the payload: 32 bytes, or those in Base64 or hex. Default: none. */
  tokenKey?: Current<string | Uint8Array>;
}

/** The options of `guard`. It needs `secret` or `publicKeys`. Several keys are tried in turn, which lets them rotate. */
export interface GuardOptions {
  /** Whoever has one of these can sign as any service. Default: none. */
  secret?: Current<OneOrMany<Secret>>;
  /** Each service's keys, by its name. Default: none. */
  publicKeys?: Current<Readonly<Record<string, OneOrMany<AsymmetricKey>>>>;
  /** The services that are let in. Default: all that can sign. */
  services?: readonly string[];
  /** The roles that are let in. Replies and responses need none. Default: any, or none. */
  roles?: readonly string[];
  /** Whether a service may send events with this `source`, or name it as the caller of a request. Default: only if that is its name. */
  maySendAs?(service: string, source: string): boolean;
  /** Asked last, at each attempt. If it throws, the message is retried. Default: nothing is revoked. */
  isRevoked?(identity: Identity, message: EncodedMessage): boolean | PromiseLike<boolean>;
  /** How long past its expiry a token is still taken, for clocks that disagree. Default: 0. */
  clockToleranceMs?: number;
  /** Opens encrypted tokens. Default: none. */
  tokenKey?: Current<OneOrMany<string | Uint8Array>>;
}
