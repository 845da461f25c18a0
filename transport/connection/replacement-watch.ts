import { quote } from "../../spec/text.js";
import type { BrokerSettings } from "../link/broker-settings.js";

/** A connection that is made this soon after another's `onClose` passes for its replacement. */
const replacementMs = 60_000;
/** The program may close the old connection only once the new one has started. */
const handoverMs = 1000;

/** For each service and broker in this process, the connection whose `onClose` was called last. */
const latestOutages = new Map<string, { readonly at: number; readonly watch: WeakRef<ReplacementWatch> }>();

/**
 * Warns of a program that builds a new connection in `onClose`, as gomessaging needs, while the old one restores itself.
 * Their number then doubles at each outage.
 */
export class ReplacementWatch {
  readonly #broker: BrokerSettings;
  readonly #key: string;
  readonly #isRunning: () => boolean;
  readonly #replaced: WeakRef<ReplacementWatch> | undefined;

  constructor(broker: BrokerSettings, isRunning: () => boolean) {
    this.#broker = broker;
    this.#key = JSON.stringify([broker.clientName, ...broker.addresses.map(({ label }) => label)]);
    this.#isRunning = isRunning;
    const outage = latestOutages.get(this.#key);
    this.#replaced = outage && performance.now() - outage.at < replacementMs ? outage.watch : undefined;
  }

  onOutage(): void {
    latestOutages.set(this.#key, { at: performance.now(), watch: new WeakRef(this) });
  }

  onStarted(): void {
    if (this.#replaced) setTimeout(() => this.#warnIfBothRun(), handoverMs).unref();
  }

  #warnIfBothRun(): void {
    const replaced = this.#replaced?.deref();
    if (replaced === undefined || !(replaced.#isRunning() && this.#isRunning())) return;
    const { clientName, logger } = this.#broker;
    const what = `service ${quote(clientName)} has made a new Connection after onClose, but the old one reconnects by itself`;
    const advice = "Make no new one in onClose, or pass reconnect: false so that the old one ends";
    logger.warn(`hopline: ${what}, and both are running. ${advice}.`);
  }
}
