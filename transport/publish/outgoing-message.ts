import type { ErrorCode } from "../base/errors.js";
import type { Eventually } from "../base/eventually.js";
import type { Publication } from "../driver/driver.js";
import type { Session } from "../link/session.js";
import type { Prerequisites } from "../plan/declarations.js";

/** What a publish channel is asked to send. */
export interface OutgoingMessage {
  /** With `id`, it names the message in errors. */
  readonly routingKey: string;
  readonly id?: string;
  /** One that is not ready yet keeps its place in the order. */
  readonly publication: Eventually<Publication>;
  /** 0 for the copy of a delivery: the prefetch bounds those, and they must pass a full window. */
  readonly bytes: number;
  readonly prerequisites?: Prerequisites;
  /** Runs when it is next and has its prerequisites, and may ask the broker. Refuses it, or says how it goes. */
  readonly approve?: (publication: Publication, session: Session) => Promise<Publication>;
  readonly signal?: AbortSignal;
  /** For one that has used some of its time in middleware. On the clock of `performance.now()`. */
  readonly deadline?: number;
  /** Its sender waits only until it is written. */
  readonly skipsConfirm?: boolean;
}

/** Is told how a publish has ended. With an error, `wasSent` says whether the broker may have the message anyway. */
export type OnOutcome = (error: Error | undefined, wasSent: boolean) => void;

/** Why a publish is given up. */
export interface PublishFailure {
  readonly why: string;
  readonly cause?: unknown;
  /** The code if it was never sent. Default: `NOT_SENT`. */
  readonly code?: ErrorCode;
}
