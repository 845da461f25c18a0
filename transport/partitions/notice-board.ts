import { randomBytes } from "node:crypto";
import { replicaQueueName } from "../../spec/partition-names.js";
import { quote } from "../../spec/text.js";
import type { Channel, Delivery } from "../driver/driver.js";
import type { Link, Links } from "../link/link.js";
import { explainFailure } from "../link/refusals.js";
import type { Session } from "../link/session.js";
import type { PartitionPlan } from "../plan/partition-plan.js";
import { decodeNotice, encodeNotice, type Notice } from "./notice.js";

/** A channel that is open or opening on one connection. */
type Opened = { readonly session: Session; readonly channel: Promise<Channel> };

/** A notice is soon out of date, so a replica that does not read them keeps few. */
const replicaQueueArguments = { "x-queue-type": "classic", "x-max-length": 1000, "x-message-ttl": 3000 };

/** Carries notices among the replicas of one queue. One that cannot be sent is dropped, since the next says it all again. */
export class NoticeBoard {
  readonly #queue: string;
  readonly #plan: PartitionPlan;
  readonly #links: Links;
  readonly #onNotice: (notice: Notice) => void;
  readonly #opened = new Map<Link, Opened>();
  #listening: Promise<void> | undefined;
  #inbox: { readonly session: Session; readonly name: string } | undefined;

  constructor(queue: string, plan: PartitionPlan, links: Links, onNotice: (notice: Notice) => void) {
    this.#queue = queue;
    this.#plan = plan;
    this.#links = links;
    this.#onNotice = onNotice;
  }

  /** Begins to listen on the consumers' connection, unless it does. Rejects with a `HoplineError`. */
  listen(session: Session): Promise<void> {
    const listening = this.#listen(session);
    this.#listening = listening.catch(() => {});
    return listening;
  }

  async #listen(session: Session): Promise<void> {
    // A lost connection's queue may still be locked, so each connection has another name.
    if (this.#inbox?.session !== session) {
      this.#inbox = { session, name: replicaQueueName(this.#queue, randomBytes(6).toString("hex")) };
    }
    const { name } = this.#inbox;
    await session.declarer.ensure([
      { kind: "queue", name, arguments: replicaQueueArguments, exclusive: true },
      { kind: "binding", source: this.#plan.replicaExchange, to: "queue", destination: name, key: "" },
    ]);
    const receive = ({ body }: Delivery): void => {
      const notice = decodeNotice(body, this.#plan.count);
      if (notice) this.#onNotice(notice);
    };
    await this.#channelOn(this.#links.consumer, session, (channel) => channel.consume(name, undefined, receive)).catch(
      (thrown) => Promise.reject(explainFailure(thrown, `consume queue ${quote(name)}`, true)),
    );
  }

  /** Resolves once it is written, or dropped. It goes on the publishers' connection, which an alarm may block. */
  async post(notice: Notice): Promise<void> {
    const link = this.#links.publisher;
    if (!link.session || !link.isUsable) return;
    const channel = await this.#channelOn(link, link.session).catch(() => undefined);
    const properties = { contentType: "application/json", headers: {} };
    const to = { exchange: this.#plan.replicaExchange, routingKey: "", mandatory: false };
    channel?.publish({ ...to, properties, body: encodeNotice(notice) }, () => {});
  }

  /** Never rejects. */
  async close(): Promise<void> {
    await this.#listening;
    const [opened, inbox] = [[...this.#opened], this.#inbox];
    this.#opened.clear();
    this.#inbox = undefined;
    const close = async ([link, { channel }]: [Link, Opened]): Promise<void> => {
      const open = await channel;
      if (link === this.#links.consumer && inbox) await open.cancel().then(() => open.delete("queue", inbox.name));
      await open.close();
      link.release(link === this.#links.consumer ? this : this.#opened);
    };
    await Promise.allSettled(opened.map(close));
  }

  #channelOn(link: Link, session: Session, setUp?: (channel: Channel) => Promise<void>): Promise<Channel> {
    const known = this.#opened.get(link);
    if (known?.session === session) return known.channel;
    const forget = (): void => void (this.#opened.get(link) === opened && this.#opened.delete(link));
    const options = { confirms: !setUp, holder: setUp ? this : this.#opened, onLost: forget };
    const channel = session.connection.openChannel(options).then(async (open) => {
      await setUp?.(open);
      return open;
    });
    const opened: Opened = { session, channel };
    channel.catch(forget);
    this.#opened.set(link, opened);
    return channel;
  }
}
