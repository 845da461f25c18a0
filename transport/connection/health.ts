import type { HoplineError } from "../base/errors.js";
import type { Links } from "../link/link.js";
import type { Watchdog } from "../link/watchdog.js";
import type { ConnectionStatus, Health } from "./events.js";
import type { Extensions } from "./extensions.js";
import type { Registry } from "./registry.js";

export interface HealthNeeds {
  readonly links: Links;
  readonly watchdog: Pick<Watchdog, "stalls">;
  readonly registry: Pick<Registry, "channels" | "consumers">;
  readonly extensions: Pick<Extensions, "stalls" | "areReady" | "health">;
}

/** @param failure What has ended the connection, if anything has. */
export function healthOf(
  { links, watchdog, registry, extensions }: HealthNeeds,
  phase: "idle" | "starting" | "running" | "closing" | "closed",
  failure: HoplineError | undefined,
): Health {
  const { publisher, consumer } = links;
  const consumers = [...registry.consumers.values()];
  const stalls = [...watchdog.stalls, ...extensions.stalls];
  const status = failure ? "failed" : phase === "running" ? statusOf(links) : phase;
  const error = failure ?? publisher.error ?? consumer.error ?? stalls[0]?.error;
  const canPublish = registry.channels.size === 0 || publisher.session !== undefined;
  const isAttached = status === "connected" && canPublish && consumers.every(({ isReady }) => isReady);
  const shown = extensions.health();
  return {
    ready: isAttached && watchdog.stalls.length === 0 && extensions.areReady,
    status,
    consumers: consumers.map((each) => each.healthAmid(stalls)),
    ...(error && { error }),
    ...(stalls.length > 0 && { stalls }),
    ...(shown && { extensions: shown }),
  };
}

function statusOf(links: Links): ConnectionStatus {
  const both = Object.values(links);
  if (both.some((link) => link.error)) return "reconnecting";
  return both.some((link) => link.blockedBy !== undefined) ? "blocked" : "connected";
}
