import type { Address, Publication } from "../driver/driver.js";
import { explainFailure } from "../link/refusals.js";
import type { Session } from "../link/session.js";
import { ourHeaders } from "../message/our-headers.js";
import type { DelayLadder } from "../plan/delay-ladder.js";
import { markerFor, throughGate } from "../plan/delay-marker.js";
import { type Destination, nameOf } from "../plan/patterns.js";
import { explainClosure } from "./answers.js";
import type { DelayRelay } from "./delay-relay.js";
import type { PreparedMessage } from "./prepared-message.js";
import type { PublishChannel } from "./publish-channel.js";
import { isRefusal, PublishPermissions } from "./publish-permissions.js";

export interface DelayedEventsNeeds {
  readonly ladder: DelayLadder;
  readonly relay: Pick<DelayRelay, "expect">;
  readonly declare: boolean;
}

/** Each question about a missing gate is an error in the broker's log. */
const gateMissedMs = 10 * 60_000;

/** The last step of a delayed event before the ladder, where the broker no longer asks who has sent it. */
export class DelayedEvents {
  readonly #needs: DelayedEventsNeeds;
  readonly #permissions = new WeakMap<Session, PublishPermissions>();
  readonly #missedUntil = new Map<string, number>();

  constructor(needs: DelayedEventsNeeds) {
    this.#needs = needs;
  }

  /** Refuses an event that would be refused without its delay, and sends the others through their gate if it can. */
  async approve(
    event: Publication,
    session: Session,
    destination: Destination,
    channel: Pick<PublishChannel, "waiting">,
    { message: { routingKey }, id }: PreparedMessage,
  ): Promise<Publication> {
    const { exchange, endpoint } = destination;
    const isTopic = endpoint.exchangeKind === "topic";
    const permissions = this.#permissionsOn(session);
    try {
      if (isTopic) await permissions.check(addressOf(event, exchange), addressesIn(channel, exchange));
      // No marker suits the empty key on a topic exchange.
      const gate = isTopic && routingKey === "" ? undefined : await this.#gateTo(exchange, permissions);
      if (gate === undefined) return event;
      this.#needs.relay.expect();
      return throughGate(event, gate);
    } catch (thrown) {
      if (isRefusal(thrown)) throw explainClosure(thrown, { routingKey, id }, nameOf(destination), this.#needs.declare);
      throw explainFailure(thrown, "ask the broker about a delayed event", true);
    }
  }

  #permissionsOn(session: Session): PublishPermissions {
    const permissions = this.#permissions.get(session) ?? new PublishPermissions(session.declarer);
    this.#permissions.set(session, permissions);
    return permissions;
  }

  /** Operators who own the topology may have made it without gates, and an event for a missing one is orphaned. */
  async #gateTo(exchange: string, permissions: PublishPermissions): Promise<string | undefined> {
    const gate = this.#needs.ladder.gateTo(exchange);
    if (gate === undefined || this.#needs.declare) return gate;
    if ((this.#missedUntil.get(gate) ?? 0) > performance.now()) return undefined;
    try {
      await permissions.check({ exchange: gate, routingKey: markerFor(""), headers: {} });
      return gate;
    } catch (thrown) {
      if (!isRefusal(thrown)) throw thrown;
      this.#missedUntil.set(gate, performance.now() + gateMissedMs);
      return undefined;
    }
  }
}

function addressOf({ routingKey, properties: { headers } }: Publication, exchange: string): Address {
  const { CC, BCC } = headers;
  return { exchange, routingKey, headers: { ...(CC !== undefined && { CC }), ...(BCC !== undefined && { BCC }) } };
}

/** Those of the delayed events for this exchange that wait on the channel, in their order. */
function* addressesIn({ waiting }: Pick<PublishChannel, "waiting">, exchange: string): Iterable<Address> {
  for (const { publication } of waiting) {
    if (publication?.properties.headers[ourHeaders.toExchange] === exchange) yield addressOf(publication, exchange);
  }
}
