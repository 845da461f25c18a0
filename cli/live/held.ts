import type { ManagementApi, QueueInfo } from "hopline/tck";
import { count } from "../terminal.js";

/** The broker renews its statistics every five seconds. */
export const statisticsAgeMs = 8000;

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

export function heldByAnother(held: number): string {
  return `Another reader holds ${count(held, "more message")}. Try again once it has ended.`;
}
