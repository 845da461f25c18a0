import { createHash } from "node:crypto";
import type { InboundMessage, Middleware } from "hopline";
import { check, logFailure, mustBeCalled, quote } from "hopline/extension";
import { memoryStore, type SeenStore } from "./seen-store.js";

/** The options of {@link deduplicate}. */
export interface DeduplicateOptions {
  /** Pass one of your own to share it between replicas. Default: a `memoryStore()` of its own. */
  store?: SeenStore;
}

/**
 * Skips an event whose source and id this handler has already handled with success. A copy that arrives meanwhile
 * waits, and runs only if the first fails. A repeated request gets the first one's result. An event without an id
 * always runs. Behind a `guard`, the verified service and user count too.
 *
 * This makes duplicates rare, not impossible: a process can die between the handler and the store, and two replicas can
 * each run a copy at once. The `Inbox` of `hopline/postgres` closes that gap for work in PostgreSQL.
 *
 * List it after a `timeout`, so that a handler which succeeds too late is not run again.
 */
export function deduplicate(options: DeduplicateOptions = {}): Middleware {
  const { store = memoryStore() } = check.options("deduplicate's options", options, ["store"]);
  check.function("store.get", check.object("store", store).get);
  check.function("store.set", store.set);
  const running = new Map<string, Promise<void>>();

  const remember = async (key: string, { kind, pattern, logger }: InboundMessage, result: unknown): Promise<void> => {
    try {
      await store.set(key, kind === "request" ? { result } : {});
    } catch (thrown) {
      // Failing the attempt would run the handler again, which is the very thing to avoid.
      logFailure(logger, `a message of ${quote(pattern)} was handled, but deduplicate's store failed`, thrown);
    }
  };

  return {
    async consume(message, next): Promise<unknown> {
      if (!message.event.id) return next(message);
      const key = keyOf(message);
      for (let twin = running.get(key); twin; twin = running.get(key)) await message.wait(twin);
      let end!: () => void;
      const ended = new Promise<void>((resolve) => {
        end = resolve;
      });
      running.set(key, ended);
      try {
        const seen = await store.get(key);
        if (seen) return seen.result;
        const result = await next(message);
        await remember(key, message, result);
        return result;
      } finally {
        running.delete(key);
        end();
      }
    },
  };
}
mustBeCalled(deduplicate);

/** With a verified sender in the key, no service can suppress another's event, or fetch its result, by taking its id. */
function keyOf({ consumer, pattern, event: { source, id, identity } }: InboundMessage): string {
  const parts = [consumer.queue, pattern, source, id, identity?.service, identity?.userId];
  return createHash("sha256").update(JSON.stringify(parts)).digest("base64url");
}
