import { entryOf } from "../maps.js";
import { findMismatches, type Mismatch } from "../payloads/mismatches.js";
import { hasWildcard, matchRoutingKey } from "../routing.js";
import type { JsonSchema, ServiceEndpoint, TopologyInput } from "../topology/model.js";
import { type Offer, type Subscription, type System, sentSchema } from "../topology/system.js";
import type { Problem } from "./finding.js";
import { payloadProblem } from "./payload-problem.js";

/** A sender whose payloads do not suit a reader. */
interface Clash {
  readonly key: string;
  readonly writer: string;
  readonly mismatches: readonly Mismatch[];
}

/** Past this many clashing senders, more findings at one endpoint would only bury the others. */
const maxClashes = 100;

const worstFirst: readonly Mismatch["extent"][] = ["all", "some", "unknown", "unlisted"];

/** Compares what each endpoint requires of a payload with what its senders write. Equal schemas are compared once. */
export class Payloads {
  readonly #system: System;
  readonly #topologies: readonly TopologyInput[];
  readonly #byText = new Map<string, JsonSchema>();
  readonly #writers = new Map<Offer, Map<JsonSchema, string>>();
  readonly #mismatches = new Map<JsonSchema, Map<JsonSchema, readonly Mismatch[]>>();
  readonly #clashes = new Map<Subscription | Offer, Map<JsonSchema, Clash[]>>();

  constructor(system: System, topologies: readonly TopologyInput[]) {
    this.#system = system;
    this.#topologies = topologies;
  }

  problemsAt(at: ServiceEndpoint): Problem[] {
    const { direction, schema, responseSchema } = at.endpoint;
    if (direction === "consume") return schema ? this.#ofMessages(at, this.#shared(schema)) : [];
    return responseSchema ? this.#ofReplies(at, this.#shared(responseSchema)) : [];
  }

  #ofMessages(consumer: ServiceEndpoint, read: JsonSchema): Problem[] {
    const clashes: Clash[] = [];
    for (const subscription of this.#system.subscriptionsOf(consumer)) {
      const all = this.#once(subscription, read, () =>
        subscription.offers.flatMap((offer) => this.#clashesWith(offer.key, this.#writersOf(offer), read)),
      );
      const most = clashes.length + maxClashes;
      for (const clash of all) {
        if (clashes.length === most) break;
        if (!this.#mayGoElsewhere(consumer, clash.key)) clashes.push(clash);
      }
    }
    return clashes
      .sort(byExtent)
      .slice(0, maxClashes)
      .flatMap((clash) => describe(clash, false));
  }

  #ofReplies(caller: ServiceEndpoint, read: JsonSchema): Problem[] {
    const offer = this.#system.channelOf(caller).offers.get(caller.endpoint.routingKey ?? "");
    if (!offer) return [];
    const clashes = this.#once(offer, read, () => {
      const servers = offer.reaches.flatMap(({ receivers }) => receivers);
      return this.#clashesWith(offer.key, this.#bySchema(servers), read);
    });
    return clashes.slice(0, maxClashes).flatMap((clash) => describe(clash, true));
  }

  /** Whether a wildcard's queue has another handler for the key, which may be the one that runs. */
  #mayGoElsewhere({ endpoint, topologyIndex }: ServiceEndpoint, key: string): boolean {
    if (endpoint.routingKey && !hasWildcard(endpoint.routingKey)) return false;
    return (this.#topologies[topologyIndex]?.endpoints ?? []).some(
      (other) =>
        other.direction === "consume" &&
        other.queueName === endpoint.queueName &&
        other.routingKey !== endpoint.routingKey &&
        other.routingKey !== "#" &&
        matchRoutingKey(other.routingKey ?? "", key),
    );
  }

  #clashesWith(key: string, writers: ReadonlyMap<JsonSchema, string>, read: JsonSchema): Clash[] {
    const known = entryOf(this.#mismatches, read, () => new Map<JsonSchema, readonly Mismatch[]>());
    return [...writers].flatMap(([written, writer]) => {
      const mismatches = written === read ? [] : entryOf(known, written, () => findMismatches(written, read));
      return mismatches.length > 0 ? [{ key, writer, mismatches }] : [];
    });
  }

  #writersOf(offer: Offer): ReadonlyMap<JsonSchema, string> {
    return entryOf(this.#writers, offer, () => this.#bySchema(offer.senders));
  }

  /** Each schema that the senders write, with the first service that does. */
  #bySchema(senders: readonly ServiceEndpoint[]): Map<JsonSchema, string> {
    const writers = new Map<JsonSchema, string>();
    for (const sender of senders) {
      const schema = sentSchema(sender);
      if (schema) entryOf(writers, this.#shared(schema), () => sender.service);
    }
    return writers;
  }

  #once(source: Subscription | Offer, read: JsonSchema, find: () => Clash[]): Clash[] {
    return entryOf(
      entryOf(this.#clashes, source, () => new Map<JsonSchema, Clash[]>()),
      read,
      () => find().sort(byExtent),
    );
  }

  /** One object for all schemas with the same text. */
  #shared(schema: JsonSchema): JsonSchema {
    return entryOf(this.#byText, JSON.stringify(schema), () => schema);
  }
}

function byExtent(a: Clash, b: Clash): number {
  const rank = ({ mismatches }: Clash): number => worstFirst.indexOf(mismatches[0]?.extent ?? "unlisted");
  return rank(a) - rank(b);
}

function describe({ key, writer, mismatches }: Clash, isResult: boolean): Problem[] {
  return mismatches.map((mismatch) => payloadProblem(mismatch, { sender: writer, key, isResult }));
}
