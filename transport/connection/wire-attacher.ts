import { Attacher, type AttacherNeeds } from "../consume/attacher.js";
import { BacklogWatch } from "../consume/backlog-watch.js";
import { brokerCheck, handlerCheck } from "../consume/consumer-checks.js";
import { failoverCheck } from "../consume/failover-check.js";
import { BindingWatch } from "../link/binding-watch.js";
import { type Check, consumerCheck } from "../link/watchdog.js";
import type { QueuePlan } from "../plan/queue-plan.js";
import type { Settings } from "./settings.js";
import type { Foundation } from "./wire-foundation.js";

/** What an attacher needs beside what the whole connection shares. */
export type Attaching = Omit<AttacherNeeds, "link" | "declare" | "reconnect" | "changes" | "logger">;

/** Builds what keeps one channel on a queue, and the checks on it. */
export function wireAttacher(
  { broker, bindingCheckMs, failoverWaitMs, logger }: Settings,
  { links: { consumer: link }, changes }: Foundation,
  attaching: Attaching,
  queue: QueuePlan,
): { readonly attacher: Attacher; readonly checks: readonly Check[] } {
  const { declare, reconnect, stallTimeoutMs } = broker;
  const attacher = new Attacher({ ...attaching, link, declare, reconnect, changes, logger }, queue);
  const quietMs = stallTimeoutMs / 2;
  const bindings = new BindingWatch({
    intervalMs: bindingCheckMs,
    logger,
    session: () => (attacher.isDeclared ? link.session : undefined),
    declarations: () => queue.declarationsUnder(declare),
  });
  const checks = [
    consumerCheck(queue.name, { progress: () => 0, wait: () => bindings.wait() }),
    handlerCheck(queue, attacher),
    brokerCheck(queue, attacher, () => link.session?.declarer.accepted, quietMs),
    failoverCheck(queue, attacher, { stallTimeoutMs, failoverWaitMs, isReachable: (node) => link.reaches(node) }),
    ...new BacklogWatch(queue, attacher, quietMs).checks,
  ];
  return { attacher, checks };
}
