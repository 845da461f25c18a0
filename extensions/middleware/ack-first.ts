import type { Middleware } from "hopline";
import { mustBeCalled } from "hopline/extension";

/**
 * At-most-once delivery: the broker has the acknowledgement before the handler starts, which costs a round trip. If the
 * handler then fails, the message is reported as `dropped`, and not retried. If the process dies, it is gone without a
 * word. List it after all other middleware.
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
