import { BindingWatch } from "../link/binding-watch.js";
import type { PlannedBinding } from "../plan/exchange-binding.js";
import type { PublishChannel } from "../publish/publish-channel.js";
import type { Settings } from "./settings.js";
import type { Foundation } from "./wire-foundation.js";

/** Keeps a binding between two exchanges in place, once the channel that carries it has declared it. */
export function watchBinding(
  { bindingCheckMs, broker, logger }: Settings,
  { links: { publisher }, watchdog }: Foundation,
  { name, declarations }: PlannedBinding,
  channel: PublishChannel,
): void {
  const watch = new BindingWatch({
    intervalMs: bindingCheckMs,
    logger,
    session: () => (channel.isOpen && publisher.isUsable ? publisher.session : undefined),
    declarations: () => (broker.declare ? declarations : []),
  });
  watchdog.add({ role: "publisher", subject: `Routing through ${name}`, progress: () => 0, wait: () => watch.wait() });
}
