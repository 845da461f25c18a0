import { isDate } from "../../spec/value-kinds.js";
import { backoffMs } from "../base/backoff.js";

/** When a token expires. */
export interface Expiry {
  /** In milliseconds since 1970, on a clock that need not agree with ours. */
  readonly at: number;
  /** How long it was good for when it was issued. That holds on any clock. */
  readonly lifetimeMs: number | undefined;
}

/** How long a token is taken to last if nothing tells. */
const unknownLifetimeMs = 60_000;
const shortestWaitMs = 250;
/** Where our clock is behind, a token has less left than it seems to. */
const longestWaitMs = 10 * 60_000;
const overdueBackoff = { initialMs: 500, maxMs: 30_000 };

/** The expiry that was stated, or else that of a password which is a JWT. The signature is for the broker to check. */
export function expiryOf(password: string, stated: unknown): Expiry | undefined {
  const { exp, iat } = claimsOf(password);
  const [expiresAt, issuedAt] = [exp, iat].map((seconds) => typeof seconds === "number" && timeOf(seconds * 1000));
  const at = timeOf(stated) || expiresAt;
  if (!at) return undefined;
  return { at, lifetimeMs: expiresAt && issuedAt && expiresAt > issuedAt ? expiresAt - issuedAt : undefined };
}

/** How long a token is good for that the broker has just accepted. If it seems to have expired, our clock is ahead. */
export function timeLeftMs({ at, lifetimeMs }: Expiry, now: number): number {
  if (at <= now) return lifetimeMs ?? unknownLifetimeMs;
  return Math.min(at - now, lifetimeMs ?? Number.POSITIVE_INFINITY);
}

/**
 * The wait before the next try at a renewal. Half of what is left gives many tries before the end, and few in all.
 *
 * @param overdue How many tries there have been since the time ran out.
 */
export function renewalWaitMs(leftMs: number, overdue: number): number {
  if (leftMs <= 0) return backoffMs(overdueBackoff, overdue);
  return Math.min(longestWaitMs, Math.max(shortestWaitMs, leftMs / 2));
}

function timeOf(value: unknown): number | undefined {
  const time = isDate(value) || typeof value === "number" ? new Date(value).getTime() : Number.NaN;
  return Number.isNaN(time) ? undefined : time;
}

function claimsOf(password: string): { readonly exp?: unknown; readonly iat?: unknown } {
  const [, payload, ...rest] = password.split(".");
  if (payload === undefined || rest.length !== 1) return {};
  try {
    return Object(JSON.parse(Buffer.from(payload, "base64url").toString()));
  } catch {
    return {};
  }
}
