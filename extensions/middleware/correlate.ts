import { AsyncLocalStorage } from "node:async_hooks";
import { CECorrelationID, type Headers, type Middleware, normalizeCEHeaders } from "hopline";
import { check, mustBeCalled } from "hopline/extension";

/** One for the process, so that a flow carries on where a handler publishes through another connection. */
let lineage: AsyncLocalStorage<Headers> | undefined;

/**
 * What a handler publishes or requests inherits its event's `correlationid`, or else that event's id, and names that
 * event as its `causationid`. A value that the publish sets itself wins.
 *
 * Give it to `connection.use`, as it needs both directions. It follows the handler through `await`s and timers, and
 * onto any other connection that uses it.
 */
export function correlate(): Middleware {
  lineage ??= new AsyncLocalStorage();
  const storage = lineage;
  return {
    consume(message, next): Promise<unknown> {
      const { id, correlationId } = message.event;
      const inherited = { [CECorrelationID]: correlationId || id || undefined, "ce-causationid": id || undefined };
      return storage.run(inherited, next, message);
    },
    publish(message, next): ReturnType<typeof next> {
      const inherited = storage.getStore();
      if (!inherited) return next(message);
      const own = normalizeCEHeaders(check.headers("headers", message.headers ?? {}));
      return next({ ...message, headers: { ...inherited, ...own } });
    },
  };
}
mustBeCalled(correlate);
