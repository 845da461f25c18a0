import type { HoplineError } from "../base/errors.js";

/** Which of a service's two TCP connections. */
export type Role = "publisher" | "consumer";

/** A publisher or a consumer that has work, and makes no progress. */
export interface Stall {
  /** An extension's stall has the role `publisher`. */
  readonly role: Role;
  /** The queue or partition, if it is a consumer. */
  readonly queue?: string;
  /** What stands still, and why, as far as that is known. */
  readonly error: HoplineError;
}

/** What a link tells its connection's listeners. */
export interface LinkEvents {
  connected: { readonly role: Role; readonly url: string };
  disconnected: { readonly role: Role; readonly error: HoplineError };
  reconnecting: { readonly role: Role } & Reconnect;
  blocked: { readonly role: Role; readonly reason: string };
  unblocked: { readonly role: Role };
}

/** Attempt number `attempt` follows in `afterMs`; `error` ended the one before. */
export interface Reconnect {
  readonly attempt: number;
  readonly afterMs: number;
  readonly error: HoplineError;
}
