import { randomBytes } from "node:crypto";
import { once } from "node:events";
import type { EncodedMessage } from "hopline";
import { matchRoutingKey } from "hopline/spec";
import type { Arguments, BindingInfo } from "hopline/tck";
import { quote } from "../../spec/text.js";
import type { Broker } from "../live/broker.js";
import { intercept } from "../live/content.js";
import { Destination } from "../live/destination.js";
import { tailService } from "../live/names.js";
import { keysBoundIn } from "../live/tail-hints.js";
import { planWatch } from "../live/watch.js";
import type { LiveLine } from "./api.js";
import { Refusal } from "./http/refusal.js";
import { KeptMessages } from "./kept-messages.js";
import { LineBudget } from "./line-budget.js";
import { glanceAt } from "./message-content.js";

/** The page that watches. */
export interface Viewer {
  readonly signal: AbortSignal;
  readonly isBehind: boolean;
  sendLine(line: LiveLine): void;
}

/** A browser opens six connections to a server, for all its tabs, and each watch takes one. */
const mostWatches = 4;
const keptBytes = 16 * 2 ** 20;
const droppedEveryMs = 500;

/** Shows streams to pages, each through a queue of its own as `hopline tail` has. */
export class LiveWatches {
  /** The latest events, for a closer look. */
  readonly contents = new KeptMessages(keptBytes);
  readonly #broker: Broker;
  #running = 0;

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  /** Resolves when the page has gone, and rejects when the broker has. */
  async watch(stream: string, keys: readonly string[], viewer: Viewer): Promise<void> {
    if (this.#running >= mostWatches)
      throw new Refusal(429, `This console already has ${mostWatches} streams open. Stop one in another tab.`);
    this.#running++;
    try {
      await this.#watch(stream, keys, viewer);
    } finally {
      this.#running--;
    }
  }

  async #watch(stream: string, keys: readonly string[], viewer: Viewer): Promise<void> {
    const broker = this.#broker;
    const destination = new Destination({ stream }, broker);
    const harmless = await keysThatTakeNothing(broker, destination);
    const watch = await planWatch(destination, harmless ?? keys, undefined, broker);
    const budget = new LineBudget();
    let dropped = 0;
    const stage = intercept((message) => {
      if (harmless && keys.length > 0 && !keys.some((key) => matchRoutingKey(key, message.routingKey))) return;
      if (viewer.isBehind || !budget.spend(() => viewer.sendLine(this.#lineFor(message)))) dropped++;
    });
    const counting = setInterval(() => {
      if (dropped === 0 || viewer.isBehind) return;
      viewer.sendLine({ dropped });
      dropped = 0;
    }, droppedEveryMs);

    const gone: Promise<unknown> = viewer.signal.aborted ? Promise.resolve() : once(viewer.signal, "abort");
    await broker
      .lend({ serviceName: tailService, startTimeoutMs: 5000 }, async (connection) => {
        const lost = new Promise((_, reject) => {
          connection.on("failed", ({ error }) => reject(error));
          watch.addTo(connection, stage).on("detached", ({ error }) => reject(error));
        });
        const started = connection.start().catch((error) => destination.blame(error));
        const caveat =
          harmless &&
          "This stream has an alternate exchange. To take nothing from that, only keys that a queue is bound by are shown.";
        await Promise.race([
          gone,
          lost,
          started.then(() => viewer.sendLine({ watching: stream, caveat })).then(() => gone),
        ]);
      })
      .finally(() => clearInterval(counting));
  }

  #lineFor(message: EncodedMessage): LiveLine {
    const key = randomBytes(12).toString("base64url");
    this.contents.keep(key, message);
    return { event: { key, receivedAt: Date.now(), routingKey: message.routingKey, ...glanceAt(message) } };
  }
}

/** An alternate exchange gets what no queue takes, so a new key would take from it. Nothing if there is none. */
async function keysThatTakeNothing(broker: Broker, destination: Destination): Promise<string[] | undefined> {
  const api = await broker.management(5000);
  const exchange = (await api.exchanges()).find(({ name }) => name === destination.exchange);
  if (!exchange) throw new Refusal(404, `Vhost ${quote(broker.vhost)} has no ${destination}.`);
  const { policy } = exchange as { policy?: string };
  const byPolicy = policy ? (await api.get<{ definition: Arguments }>(["policies", api.vhost, policy])).definition : {};
  if (!("alternate-exchange" in { ...exchange.arguments, ...byPolicy })) return undefined;
  const keys = keysBoundIn(await api.get<BindingInfo[]>(["exchanges", api.vhost, exchange.name, "bindings", "source"]));
  if (keys.length > 0) return keys;
  throw new Refusal(
    409,
    `Every event of ${destination} goes to its alternate exchange, and watching would take it from there.`,
  );
}
