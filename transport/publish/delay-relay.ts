import { quote } from "../../spec/text.js";
import { type Backoff, backoffMs } from "../base/backoff.js";
import { onAbort } from "../base/cancellation.js";
import { sleep } from "../base/clock.js";
import type { Log } from "../base/logger.js";
import { toError } from "../base/thrown.js";
import { type BrokerError, type Channel, type Delivery, type Publication, replyCodes } from "../driver/driver.js";
import { isLimit } from "../driver/reply-texts.js";
import type { Links } from "../link/link.js";
import type { Session } from "../link/session.js";
import { copyOf } from "../message/copy.js";
import { comesFromLevel, originHeaders, originOf } from "../message/our-headers.js";
import type { DelayLadder } from "../plan/delay-ladder.js";
import { throughGate } from "../plan/delay-marker.js";
import type { PublishChannels } from "./publish-channels.js";
import type { PublishWindow } from "./publish-window.js";

export interface DelayRelayNeeds {
  readonly ladder: DelayLadder;
  readonly channels: PublishChannels;
  readonly window: Pick<PublishWindow, "isOpen">;
  readonly links: Links;
  readonly reconnect: Backoff;
  readonly logger: Log;
}

const lookEveryMs = 5000;
/** Each look at a queue that is missing or forbidden, or with no channel to spare, is an error in the broker's log. */
const lookInVainEveryMs = 24 * 60 * 60_000;
const prefetch = 32;

/**
 * Gives delayed events their key back, where a policy has replaced it on their way down the ladder. Every service does
 * so for all, since the sender may be gone by then. Until the relay queue holds a message, it is only counted.
 */
export class DelayRelay {
  readonly #needs: DelayRelayNeeds;
  #isWatching = false;
  #missingUntil = 0;
  #lastWarning: string | undefined;

  constructor(needs: DelayRelayNeeds) {
    this.#needs = needs;
  }

  /** From now on, it watches whenever a link is up. */
  start(): void {
    for (const link of Object.values(this.#needs.links)) link.watch(() => void this.#watch());
  }

  /** This service sends an event that may end up in the relay queue, which therefore exists. */
  expect(): void {
    this.#missingUntil = 0;
  }

  async #watch(): Promise<void> {
    if (this.#isWatching) return;
    this.#isWatching = true;
    for (let session = this.#session(); session; session = this.#session()) await this.#watchOn(session);
    this.#isWatching = false;
  }

  #session(): Session | undefined {
    const { consumer, publisher } = this.#needs.links;
    return [consumer.session, publisher.session].find((session) => session && !session.ended.aborted);
  }

  async #watchOn(session: Session): Promise<void> {
    const { ended } = session;
    for (await sleep(lookEveryMs, ended); !ended.aborted; await sleep(lookEveryMs, ended)) {
      if (performance.now() < this.#missingUntil || (await this.#count(session)) === 0) continue;
      await this.#consume(session).catch((thrown) => ended.aborted || this.#warnOfObstacle(thrown));
    }
  }

  async #count({ declarer, ended }: Session): Promise<number> {
    try {
      return (await declarer.inspect(this.#needs.ladder.relay)).messages;
    } catch (thrown) {
      const { replyCode } = thrown as BrokerError;
      if (replyCode === replyCodes.notFound || isLimit(thrown))
        this.#missingUntil = performance.now() + lookInVainEveryMs;
      // The next connection may have other permissions, so this wait ends with this one.
      if (replyCode === replyCodes.accessRefused) await sleep(lookInVainEveryMs, ended);
      return 0;
    }
  }

  /** Resolves when the channel has ended. */
  async #consume(session: Session): Promise<void> {
    const { relay } = this.#needs.ladder;
    const lost = new AbortController();
    const unlink = onAbort(session.ended, () => lost.abort());
    try {
      const channel = await session.connection.openChannel({ confirms: false, onLost: () => lost.abort() });
      await channel.consume(relay, prefetch, (delivery) => void this.#passOn(delivery, channel, lost.signal));
      const cause = "a policy's dead-letter-routing-key replaces the keys of delayed events";
      const advice = "Leave the delay ladder out of that policy: see docs/operations.md#dead-lettering.";
      this.#warn(`${cause}, so this service puts them back from queue ${quote(relay)}. ${advice}`);
      await new Promise((resolve) => onAbort(lost.signal, resolve));
    } finally {
      unlink();
    }
  }

  /** It holds on to an event that it cannot send, since giving it back would count towards a delivery limit. */
  async #passOn(delivery: Delivery, source: Channel, ended: AbortSignal): Promise<void> {
    const { ladder, channels, window, reconnect } = this.#needs;
    const channel = channels.named(`the last hop of the delay ladder ${quote(ladder.name)}`);
    for (let failures = 0; !ended.aborted && window.isOpen; failures++) {
      try {
        const publication = relayedCopyOf(delivery, ladder);
        await channel.send({ routingKey: publication.routingKey, publication, bytes: 0, signal: ended });
        return source.ack(delivery.tag, false);
      } catch (thrown) {
        if (ended.aborted || !window.isOpen) return;
        this.#warnOfObstacle(thrown);
        await sleep(backoffMs(reconnect, failures), ended);
      }
    }
  }

  #warnOfObstacle(thrown: unknown): void {
    const { relay } = this.#needs.ladder;
    const what = `delayed events wait in queue ${quote(relay)}, and this service cannot pass them on`;
    this.#warn(`${what}: see docs/operations.md#dead-lettering.`, toError(thrown).message);
  }

  #warn(warning: string, detail?: string): void {
    if (warning !== this.#lastWarning) this.#needs.logger.warn(`hopline: ${warning}${detail ? ` ${detail}` : ""}`);
    this.#lastWarning = warning;
  }
}

/**
 * The event under its own keys, for the last hop. One that has come by any other way than out of a level is orphaned:
 * if its gate has lost its bindings, it would otherwise go round without end.
 */
function relayedCopyOf(delivery: Delivery, ladder: DelayLadder): Publication {
  const origin = originOf(delivery);
  const { routingKey } = origin;
  const gate = comesFromLevel(delivery) ? ladder.gateTo(origin.exchange) : undefined;
  const { exchange, headers } = ladder.routingFor(0, { kind: "exchange", name: origin.exchange });
  const { CC } = delivery.properties.headers;
  const bookkeeping = { ...originHeaders(origin), ...headers, ...(Array.isArray(CC) && { CC }) };
  if (gate === undefined) return copyOf(delivery, { exchange: ladder.orphans, routingKey }, bookkeeping);
  return throughGate(copyOf(delivery, { exchange, routingKey }, bookkeeping), gate);
}
