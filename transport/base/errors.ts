/** What went wrong. Codes are stable; messages are not. */
export type ErrorCode =
  | "INVALID_OPTION"
  | "INVALID_PAYLOAD"
  | "TOO_LARGE"
  | "ACCESS_DENIED"
  | "TOPOLOGY_CONFLICT"
  | "TOPOLOGY_MISSING"
  | "UNAVAILABLE"
  | "UNROUTABLE"
  | "REFUSED"
  | "NOT_SENT"
  | "OUTCOME_UNKNOWN"
  | "REQUEST_TIMEOUT"
  | "REMOTE_ERROR"
  | "CLOSED"
  | "NO_HANDLER"
  | "HANDLER_TIMEOUT"
  | "MISSING_DEPENDENCY"
  | "DELIVERY_LOST"
  | "PERMANENT"
  | "RETRY"
  | "NOT_IDLE";

const retryableByCode: Record<ErrorCode, boolean> = {
  INVALID_OPTION: false,
  INVALID_PAYLOAD: false,
  TOO_LARGE: false,
  ACCESS_DENIED: false,
  TOPOLOGY_CONFLICT: false,
  TOPOLOGY_MISSING: false,
  UNAVAILABLE: true,
  UNROUTABLE: false,
  REFUSED: true,
  NOT_SENT: true,
  OUTCOME_UNKNOWN: true,
  REQUEST_TIMEOUT: true,
  REMOTE_ERROR: false,
  CLOSED: false,
  NO_HANDLER: true,
  HANDLER_TIMEOUT: true,
  MISSING_DEPENDENCY: false,
  DELIVERY_LOST: true,
  PERMANENT: false,
  RETRY: true,
  NOT_IDLE: true,
};

/** One way in which a payload breaks its contract. */
export interface PayloadIssue {
  /** The way from the payload's root to the value at fault. */
  readonly path: readonly (string | number)[];
  /** What the schema says of it. */
  readonly message: string;
}

/** What a responder's handler threw. */
export interface RemoteFailure {
  /** As it was thrown, control characters included, and cut at 10,000 characters. No stack comes with it. */
  readonly message: string;
  /** The thrown error's own `code`, if it had one. */
  readonly code?: string | number;
}

/** The optional parts of a {@link HoplineError}. */
export interface HoplineErrorOptions {
  /** The error behind this one. Default: none. */
  cause?: unknown;
  /** Whether the same call may succeed later. Default: what the code usually means. */
  retryable?: boolean;
  /** How a payload breaks its contract. Default: none. */
  issues?: readonly PayloadIssue[];
  /** What a responder threw. Default: none. */
  remote?: RemoteFailure;
  /** The id of the message that was not confirmed. Default: none. */
  eventId?: string;
}

// A process can hold two copies of this package, as when a bundle includes one. Their errors must still match.
const lineage = Symbol.for("hopline.error");

/** Every error that hopline throws or reports. */
export class HoplineError extends Error {
  override readonly name: string = "HoplineError";
  /** What went wrong. It is stable, and the message is not. */
  readonly code: ErrorCode;
  /** Whether the same call may succeed later, unchanged. */
  readonly retryable: boolean;
  /** With `INVALID_PAYLOAD` from a contract: each problem and its path. */
  declare readonly issues?: readonly PayloadIssue[];
  /** With `REMOTE_ERROR`: what the responder threw. */
  declare readonly remote?: RemoteFailure;
  /** When a message was not confirmed: its id, under which to send it again. */
  declare readonly eventId?: string;

  constructor(code: ErrorCode, message: string, options: HoplineErrorOptions = {}) {
    const { cause, retryable, issues, remote, eventId } = options;
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.retryable = retryable ?? retryableByCode[code];
    if (issues) this.issues = issues;
    if (remote) this.remote = remote;
    if (eventId) this.eventId = eventId;
  }

  static override [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore-start lint/complexity/noThisInStatic: `this` is whichever subclass stands after `instanceof`.
    if (!Object.hasOwn(this.prototype, lineage)) return Function.prototype[Symbol.hasInstance].call(this, value);
    const name = lineageOf(this.prototype)[0];
    // biome-ignore-end lint/complexity/noThisInStatic: see above.
    return name !== undefined && lineageOf(value).includes(name);
  }
}

/** The optional parts of a {@link PermanentError}. */
export interface PermanentErrorOptions {
  /** The error behind this one. Default: none. */
  cause?: unknown;
  /** Stored with the parked message, to filter by. It is cut at 200 characters. Default: `"permanent"`. */
  reason?: string;
  /** The error's `code`. Default: `"PERMANENT"`. */
  code?: ErrorCode;
  /** How a payload breaks its contract. Default: none. */
  issues?: readonly PayloadIssue[];
}

/** Throw it from a handler when trying again cannot help: the message is parked at once. */
export class PermanentError extends HoplineError {
  override readonly name: string = "PermanentError";
  /** What the message is parked under. */
  readonly reason: string;

  constructor(message: string, { reason = "permanent", code = "PERMANENT", ...rest }: PermanentErrorOptions = {}) {
    super(code, message, { ...rest, retryable: false });
    this.reason = reason;
  }
}

/** The optional parts of a {@link RetryError}. */
export interface RetryErrorOptions {
  /** The error behind this one. Default: none. */
  cause?: unknown;
  /** How long to wait before the next attempt, from 100 ms to 30 days. Default: what the retry policy says. */
  afterMs?: number;
}

/** Throw it from a handler to choose when the next attempt comes. The policy still limits their number. */
export class RetryError extends HoplineError {
  override readonly name: string = "RetryError";
  /** The wait that was asked for, if any. */
  readonly afterMs: number | undefined;

  constructor(message: string, { afterMs, cause }: RetryErrorOptions = {}) {
    super("RETRY", message, { cause });
    this.afterMs = afterMs;
  }
}

Object.defineProperty(HoplineError.prototype, lineage, { value: ["HoplineError"] });
Object.defineProperty(PermanentError.prototype, lineage, { value: ["PermanentError", "HoplineError"] });
Object.defineProperty(RetryError.prototype, lineage, { value: ["RetryError", "HoplineError"] });

function lineageOf(value: unknown): readonly string[] {
  const names = (value as { [lineage]?: unknown } | null | undefined)?.[lineage];
  return Array.isArray(names) ? names : [];
}
