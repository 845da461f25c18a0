import type { QueueCounts } from "hopline";
import type { ManagementApi, QueueInfo } from "hopline/tck";
import { reasonOf } from "../../errors.js";
import { type Broker, codeOf } from "../broker.js";

/** What the broker says of a queue now. */
export type Count =
  | ({ readonly kind: "counted" } & QueueCounts)
  | { readonly kind: "absent" }
  | { readonly kind: "forbidden" | "unknown"; readonly why: string };

const longestNameBytes = 255;
/** The broker renews its statistics every five seconds. */
const statisticsAgeMs = 8000;

/** Lends a function that counts a queue over AMQP, and never rejects. */
export function withCounter<T>(
  broker: Broker,
  work: (count: (queue: string) => Promise<Count>) => Promise<T>,
): Promise<T> {
  return broker.lend({ serviceName: "hopline-cli" }, async (connection) => {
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

/** The dead queue's name, if the statistics show messages that someone holds. No count over AMQP includes those. */
export function heldIn(dead: QueueInfo | undefined): string | undefined {
  return dead?.messages_unacknowledged ? dead.name : undefined;
}

/** How many are still held once the statistics can no longer be showing a run that has ended. */
export async function countHeld(api: ManagementApi, dead: string): Promise<number> {
  for (const end = performance.now() + statisticsAgeMs; ; await new Promise((wake) => setTimeout(wake, 250))) {
    const held = (await api.queue(dead))?.messages_unacknowledged ?? 0;
    if (held === 0 || performance.now() > end) return held;
  }
}
