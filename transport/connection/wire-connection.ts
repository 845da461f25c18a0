import type { Attach } from "./extension-host.js";
import { Extensions } from "./extensions.js";
import { Lifecycle } from "./lifecycle.js";
import { Registry, type RegistryNeeds } from "./registry.js";
import type { Settings } from "./settings.js";
import { watchBinding } from "./wire-binding.js";
import { wireConsumer } from "./wire-consumer.js";
import { wireExtensions } from "./wire-extension.js";
import { type Foundation, wireFoundation } from "./wire-foundation.js";
import { type Publishing, wirePublishing } from "./wire-publishing.js";

/** What stands behind a `Connection`. */
export interface ConnectionParts {
  readonly foundation: Foundation;
  readonly publishing: Publishing;
  readonly registry: Registry;
  readonly lifecycle: Lifecycle;
  readonly attach: Attach;
}

export function wireConnection(settings: Settings): ConnectionParts {
  const { serviceName, broker, codecs, logger } = settings;
  const foundation = wireFoundation(settings, {
    onOutage: () => lifecycle.onOutage(),
    onRefused: (role, error) => lifecycle.onRefused(role, error),
    onGaveUp: (role, error) => lifecycle.onGaveUp(role, error),
  });
  const publishing = wirePublishing(settings, foundation);
  const { events, changes, pipeline, telemetry, links, watchdog } = foundation;
  const registering: RegistryNeeds = {
    publishing,
    routeDefaults: { pipeline, codecs, telemetry, logger },
    changes,
    logger,
    watchBinding: (binding, channel) => watchBinding(settings, foundation, binding, channel),
    newConsumer: (queue, onStopped) => wireConsumer(settings, foundation, publishing, queue, onStopped),
    checkOpen: () => lifecycle.checkOpen(),
    onAdded: () => lifecycle.engage(),
  };
  const registry = new Registry(registering, serviceName);
  const { window, ladder, stored } = publishing;
  const extensions = new Extensions({ logger, events });
  const parts = { broker, logger, events, changes, links, watchdog, window, ladder, registry, extensions };
  const lifecycle: Lifecycle = new Lifecycle(parts);
  return { foundation, publishing, registry, lifecycle, attach: wireExtensions({ ...parts, lifecycle, stored }) };
}
