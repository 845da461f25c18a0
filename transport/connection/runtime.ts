import { inspect } from "node:util";
import { entryOf } from "../../spec/maps.js";
import { quote } from "../../spec/text.js";
import type { Activity } from "../driver/driver.js";
import type { HoplineError } from "../errors/errors.js";
import { Link } from "../link/link.js";
import { Watchdog } from "../link/watchdog.js";
import type { StageContext } from "../pipeline/middleware.js";
import { Pipeline } from "../pipeline/pipeline.js";
import type { Part } from "../plan/declarer.js";
import { DelayLadder } from "../plan/delay-ladder.js";
import { type Destination, nameOf } from "../plan/patterns.js";
import { AttributeWriter } from "../publish/attributes.js";
import { Lane } from "../publish/lane.js";
import { PublishWindow } from "../publish/publish-window.js";
import { Telemetry } from "../telemetry/telemetry.js";
import { Changes } from "../timing/changes.js";
import { Emitter } from "./emitter.js";
import type { ConnectionEvents, Role } from "./events.js";
import { connectionEventNames } from "./events.js";
import type { Settings } from "./settings.js";

/** What sets one way in or out apart from the connection's others. */
export type Leg = Pick<StageContext, "kind" | "exchange" | "requestId">;

/** The parts that a connection's publishers and consumers share. */
export class Runtime {
  readonly settings: Settings;
  readonly events: Emitter<ConnectionEvents>;
  /** Notified whenever a link, a lane or a consumer gets nearer to being ready, or fails to. */
  readonly changes = new Changes();
  readonly pipeline = new Pipeline();
  readonly attributes: AttributeWriter;
  readonly telemetry: Telemetry;
  /** Two, because a broker with an alarm stops reading a connection that publishes, acknowledgements and all. */
  readonly links: Readonly<Record<Role, Link>>;
  readonly watchdog: Watchdog;
  readonly window: PublishWindow;
  readonly ladder: DelayLadder;
  /** What is under way on the publishing side. */
  readonly activities: Activity[] = [];
  readonly #lanes = new Map<string, Lane>();

  constructor(settings: Settings, onGaveUp: (role: Role, error: HoplineError) => void) {
    this.settings = settings;
    this.events = new Emitter(settings.logger, connectionEventNames);
    this.attributes = new AttributeWriter(settings.headerPrefix, settings.serviceName);
    this.telemetry = new Telemetry(settings);
    const link = (role: Role): Link =>
      new Link(role, settings, this.events, {
        onRefused: (error) => this.#onRefused(role, error),
        onGaveUp: (error) => onGaveUp(role, error),
      });
    this.links = { publisher: link("publisher"), consumer: link("consumer") };
    for (const each of Object.values(this.links)) each.watch(() => this.changes.notify());
    const { stallTimeoutMs, logger } = settings;
    this.watchdog = new Watchdog({ stallTimeoutMs, logger, links: this.links, events: this.events });
    this.window = new PublishWindow(settings);
    this.activities.push(() => (this.window.isEmpty ? [] : [`service ${quote(settings.serviceName)} is publishing`]));
    const { publisher } = this.links;
    publisher.watch(() => publisher.session?.connection.observe?.(() => this.activities.flatMap((tell) => tell())));
    this.ladder = new DelayLadder(settings.delayPrefix);
  }

  stageContext({ kind, exchange, requestId }: Leg): StageContext {
    const { serviceName, maxMessageBytes } = this.settings;
    return Object.freeze({ serviceName, maxMessageBytes, kind, exchange, requestId });
  }

  /** The lane with this name. It costs nothing until it is used. */
  lane(name: string, part: Part = []): Lane {
    return entryOf(this.#lanes, name, () => this.adopt(new Lane(this, name, part)));
  }

  /** The lane into a delay ladder. */
  laneInto({ name }: DelayLadder): Lane {
    return this.lane(`the delay ladder ${quote(name)}`);
  }

  /** Two descriptions of one external place get a lane each, so that both are declared. */
  laneTo(destination: Destination): Lane {
    const { endpoint, part } = destination;
    const name = nameOf(destination);
    const key = endpoint.external ? `${name} ${inspect(part, { depth: null, sorted: true })}` : name;
    return entryOf(this.#lanes, key, () => this.adopt(new Lane(this, name, part)));
  }

  /** Makes the lane go on whenever the broker is back, and notices if it does not. */
  adopt(lane: Lane): Lane {
    this.links.publisher.watch(() => lane.pump());
    this.watchdog.add(lane);
    return lane;
  }

  #onRefused(role: Role, cause: HoplineError): void {
    const { credentials, addresses } = this.settings;
    // With fresh credentials or another URL, the next attempt may well succeed, and what waits can go then.
    if (role === "publisher" && !credentials && addresses.length === 1) {
      this.window.abandonAll({ why: "the broker turns this service away", cause, code: cause.code });
    }
    this.changes.notify();
  }
}
