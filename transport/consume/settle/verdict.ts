import { ErrParseJSON } from "../../../spec/index.js";
import { HoplineError, PermanentError, RetryError } from "../../base/errors.js";
import { maxDelayMs } from "../../plan/delay-ladder.js";
import type { RetryPolicy } from "./retry-policy.js";

/** What becomes of a message whose attempt failed. */
export type Verdict =
  { readonly kind: "retry"; readonly afterMs: number } | { readonly kind: "park"; readonly reason: string };

/** @param patienceMs How much longer the message can wait. One that waits in place must beat the consumer timeout. */
export function judge(
  error: Error,
  attempt: number,
  policy: RetryPolicy,
  patienceMs = Number.POSITIVE_INFINITY,
): Verdict {
  if (error instanceof PermanentError) {
    return { kind: "park", reason: typeof error.reason === "string" ? error.reason : "permanent" };
  }
  // Our own errors may quote another message's failure to parse, as when a request from the handler was refused.
  const isOurs = error instanceof HoplineError;
  if (!isOurs && saysUnparsable(error)) return { kind: "park", reason: "undecodable" };
  if (attempt >= policy.attempts) {
    return { kind: "park", reason: isOurs && error.code === "NO_HANDLER" ? "no-handler" : "attempts-exhausted" };
  }
  const asked = error instanceof RetryError ? error.afterMs : undefined;
  const afterMs = typeof asked === "number" && asked >= 0 ? Math.min(asked, maxDelayMs) : policy.delayAfter(attempt);
  return afterMs > patienceMs ? { kind: "park", reason: "held-too-long" } : { kind: "retry", afterMs };
}

/** gomessaging's handlers throw this text alone, or wrap it as Go does. In a sentence, it is about something else. */
function saysUnparsable({ message }: Error): boolean {
  return message.split(":").some((part) => part.trim() === ErrParseJSON);
}
