import { Changes } from "../base/changes.js";
import { Emitter } from "../base/emitter.js";
import type { HoplineError } from "../base/errors.js";
import { ChannelBudget } from "../link/channel-budget.js";
import type { Role } from "../link/events.js";
import { Link, type Links } from "../link/link.js";
import { OutageWatch } from "../link/outage-watch.js";
import { Watchdog } from "../link/watchdog.js";
import { Pipeline } from "../message/pipeline.js";
import { Telemetry } from "../telemetry/telemetry.js";
import { type ConnectionEvents, connectionEventNames } from "./events.js";
import type { Settings } from "./settings.js";

/** What both directions of a connection stand on. */
export interface Foundation {
  readonly events: Emitter<ConnectionEvents>;
  /** Notified whenever a link, a channel or a consumer gets nearer to being ready, or fails to. */
  readonly changes: Changes;
  readonly pipeline: Pipeline;
  readonly telemetry: Telemetry;
  readonly links: Links;
  readonly watchdog: Watchdog;
}

/** What the links leave to their connection's lifecycle. */
export interface LinkFailures {
  /** `onClose` is about to be called. */
  onOutage(): void;
  onRefused(role: Role, error: HoplineError): void;
  onGaveUp(role: Role, error: HoplineError): void;
}

export function wireFoundation(settings: Settings, failures: LinkFailures): Foundation {
  const { broker, serviceName, propagator, labels, logger, onClose } = settings;
  const events = new Emitter<ConnectionEvents>(logger, connectionEventNames);
  const changes = new Changes();
  const budget = new ChannelBudget();
  const linkFor = (role: Role): Link => {
    const link = new Link(role, broker, {
      events,
      budget,
      onLost: (error) => outages?.onLost(role, error),
      onRefused: (error) => failures.onRefused(role, error),
      onGaveUp: (error) => failures.onGaveUp(role, error),
    });
    link.watch(() => changes.notify());
    return link;
  };
  const links = { publisher: linkFor("publisher"), consumer: linkFor("consumer") };
  const outages =
    onClose &&
    new OutageWatch(links, (error) => {
      failures.onOutage();
      onClose(error);
    });
  const watchdog = new Watchdog({ stallTimeoutMs: broker.stallTimeoutMs, logger, links, events });
  const telemetry = new Telemetry({ serviceName, propagator, labels, logger });
  return { events, changes, pipeline: new Pipeline(), telemetry, links, watchdog };
}
