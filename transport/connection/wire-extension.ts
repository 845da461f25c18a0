import { checkFunction, checkName, optional } from "../base/input.js";
import type { Logger } from "../base/logger.js";
import { checkOptions } from "../base/option-names.js";
import { hasMadeUpId } from "../consume/legacy.js";
import { divertPublisher } from "../publish/publisher.js";
import type { StoredSender } from "../publish/stored-sender.js";
import type { Attach } from "./extension-host.js";
import type { Extensions } from "./extensions.js";
import type { Lifecycle } from "./lifecycle.js";
import type { Registry } from "./registry.js";

const hookNames = ["start", "run", "drain", "health"] as const;

export interface AttachNeeds {
  readonly logger: Logger;
  readonly registry: Pick<Registry, "plan" | "senders">;
  readonly extensions: Pick<Extensions, "add">;
  readonly lifecycle: Pick<Lifecycle, "checkOpen" | "onAttached">;
  readonly stored: StoredSender;
}

export function wireExtensions({ logger, registry, extensions, lifecycle, stored }: AttachNeeds): Attach {
  return (name, hooks) => {
    lifecycle.checkOpen();
    checkOptions("The extension's hooks", hooks, hookNames);
    for (const hook of hookNames) optional(checkFunction, hook, hooks[hook]);
    const reportStall = extensions.add(checkName("The extension's name", name), hooks);
    lifecycle.onAttached();
    return {
      logger,
      get canSend(): boolean {
        return stored.canSend;
      },
      divert: (publisher, keep) => divertPublisher(publisher, registry.senders, keep),
      send: (message, signal) => stored.send(message, signal),
      describe: ({ id, deliveryInfo }) => ({
        kind: registry.plan.queues.get(deliveryInfo.destination)?.carries ?? "event",
        hasOwnId: id !== "" && !hasMadeUpId(deliveryInfo),
      }),
      reportStall,
    };
  };
}
