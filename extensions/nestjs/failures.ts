import { HttpException } from "@nestjs/common";
import { type Logger, PermanentError } from "hopline";
import { logFailure, toError } from "hopline/extension";
import { isAcknowledgement } from "./acknowledge.js";

/** Where on its way through Nest a message failed. */
export type Step = "guards" | "pipes" | "method";

/** A message that has failed within Nest. */
export interface Failure {
  readonly thrown: unknown;
  readonly step: Step;
  /** Such as `"Billing.onOrder"`. */
  readonly handler: string;
  readonly logger: Logger;
}

/** Gives a filter its say. The message stays failed, unless the filter returns an acknowledgement. */
export async function afterFilter(failure: Failure, filtering: Promise<unknown>): Promise<unknown> {
  try {
    const answer = await filtering;
    if (isAcknowledgement(answer)) return answer.result;
  } catch (replacement) {
    if (replacement !== failure.thrown) passOn(replacement, failure);
  }
  throw permanentIfRefused(failure);
}

/** A filter for HTTP trips over the response that a message lacks. That must not hide why the message failed. */
function passOn(replacement: unknown, { handler, logger }: Failure): void {
  if (toError(replacement).name !== "TypeError") throw replacement;
  const advice = "a filter for HTTP can tell a message by isMessageContext(host)";
  logFailure(logger, `an exception filter of ${handler} threw (${advice})`, replacement);
}

/** What a guard or a pipe has refused once, it would refuse on every retry. */
function permanentIfRefused({ thrown, step, handler }: Failure): unknown {
  if (!(thrown instanceof HttpException)) return thrown;
  const status = thrown.getStatus();
  if (step === "guards" && (status === 401 || status === 403)) {
    const message = `A guard of ${handler} refused the message (one for HTTP can tell it by isMessageContext)`;
    return new PermanentError(`${message}: ${thrown.message}`, {
      reason: "forbidden",
      code: "ACCESS_DENIED",
      cause: thrown,
    });
  }
  if (step !== "pipes" || (status !== 400 && status !== 422)) return thrown;
  // ValidationPipe lists what is wrong in the response alone.
  const { message = thrown.message } = Object(thrown.getResponse()) as { message?: unknown };
  return new PermanentError(`A pipe of ${handler} refused the message: ${[message].flat().join("; ")}`, {
    reason: "invalid-payload",
    code: "INVALID_PAYLOAD",
    cause: thrown,
  });
}
