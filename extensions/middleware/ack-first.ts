import type { Middleware } from "hopline";
import { mustBeCalled } from "hopline/extension";

/**
 * At-most-once delivery: the broker has the acknowledgement before the handler starts. If the handler then fails, the
 * message is reported as `dropped`; if the process dies, the message is gone without a word.
 */
export function ackFirst(): Middleware {
  return {
    async consume(message, next): Promise<unknown> {
      await message.ack();
      return next(message);
    },
  };
}
mustBeCalled(ackFirst);
