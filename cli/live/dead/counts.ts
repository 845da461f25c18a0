import type { QueueCounts } from "hopline";
import { codeOf, reasonOf } from "../../errors.js";
import type { Broker } from "../broker.js";
import { cliService } from "../names.js";

/** What the broker says of a queue now. */
export type Count =
  | ({ readonly kind: "counted" } & QueueCounts)
  | { readonly kind: "absent" }
  | { readonly kind: "forbidden" | "unknown"; readonly why: string };

const longestNameBytes = 255;

/** Lends a function that counts a queue over AMQP, and never rejects. */
export function withCounter<T>(
  broker: Broker,
  work: (count: (queue: string) => Promise<Count>) => Promise<T>,
): Promise<T> {
  return broker.lend({ serviceName: cliService }, async (connection) => {
    await connection.start();
    return work(async (queue) => {
      if (Buffer.byteLength(queue) > longestNameBytes) return { kind: "absent" };
      try {
        return { kind: "counted", ...(await connection.queueCounts(queue)) };
      } catch (error) {
        const why = reasonOf(error);
        // A classic queue whose node is down is "not found" too, in other words.
        if (why.includes("NOT_FOUND - no queue ")) return { kind: "absent" };
        return { kind: codeOf(error) === "ACCESS_DENIED" ? "forbidden" : "unknown", why };
      }
    });
  });
}
