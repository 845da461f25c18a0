import { onTestFinished } from "vitest";
import { latch } from "../../../../test/bus.js";
import { dial } from "../../../link/load-driver.js";
import { parseBrokerUrl } from "../../broker-url.js";
import type { BrokerError, Channel, Confirmation, Delivery, Properties } from "../../driver.js";

export const textOf = (delivery: Delivery) => Buffer.from(delivery.body).toString();

/** A connection through whichever driver the URL names, closed when the test ends. */
export async function connect(url: string, finished = onTestFinished) {
  const socket = new AbortController();
  const losses: BrokerError[] = [];
  const connection = await dial({
    address: parseBrokerUrl(url),
    heartbeatSeconds: 0,
    tls: undefined,
    clientProperties: {},
    signal: socket.signal,
    onLost: (error) => losses.push(error),
    onBlocked: () => {},
  });
  finished(() => connection.close());
  const open = async () => {
    let lose!: (error: BrokerError) => void;
    const lost = new Promise<BrokerError>((resolve) => {
      lose = resolve;
    });
    return new Line(await connection.openChannel({ confirms: true, onLost: lose }), lost);
  };
  return { connection, socket, losses, open };
}

/** A driver's channel, with short words for what tests do on it. */
export class Line {
  readonly channel: Channel;
  readonly lost: Promise<BrokerError>;

  constructor(channel: Channel, lost: Promise<BrokerError>) {
    this.channel = channel;
    this.lost = lost;
  }

  exchange(name: string, type: string, given = {}) {
    return this.channel.declare({ kind: "exchange", name, type, arguments: given });
  }

  queue(name: string, given = {}, exclusive = false) {
    return this.channel.declare({ kind: "queue", name, arguments: given, exclusive });
  }

  bind(source: string, destination: string, key = "", given = {}, to: "queue" | "exchange" = "queue") {
    return this.channel.declare({ kind: "binding", source, to, destination, key, arguments: given });
  }

  /** Publishes a mandatory message. Rejects if the broker closes the channel. */
  publish(exchange: string, routingKey: string, text: string, properties: Partial<Properties> = {}) {
    const content = { properties: { headers: {}, ...properties }, body: Buffer.from(text) };
    return new Promise<Confirmation>((resolve, reject) => {
      this.channel.publish({ exchange, routingKey, mandatory: true, ...content }, resolve);
      this.lost.then(reject);
    });
  }

  async fill(queue: string, ...texts: string[]) {
    const confirmations: Confirmation[] = [];
    for (const text of texts) confirmations.push(await this.publish("", queue, text));
    return confirmations;
  }

  /** The list that the deliveries arrive in. */
  async consume(queue: string, prefetch?: number) {
    const deliveries: Delivery[] = [];
    await this.channel.consume(queue, prefetch, (delivery) => deliveries.push(delivery));
    return deliveries;
  }

  /** Waits for the first message, and keeps it unacknowledged. */
  async take(queue: string) {
    const [delivery] = await this.#receive(queue, 1, 1);
    return delivery;
  }

  /** Takes and acknowledges all that is ready. */
  async drain(queue: string) {
    const deliveries = await this.#receive(queue, 0, await this.ready(queue));
    for (const { tag } of deliveries) this.channel.ack(tag, false);
    return deliveries;
  }

  /** Consumes until at least so many deliveries have come. A prefetch of 0 is no limit. */
  async #receive(queue: string, prefetch: number, count: number) {
    const deliveries: Delivery[] = [];
    const enough = latch();
    await this.channel.consume(queue, prefetch, (delivery) => deliveries.push(delivery) === count && enough.open());
    if (count > 0) await enough.opened;
    await this.channel.cancel();
    return deliveries;
  }

  async ready(queue: string) {
    return (await this.channel.inspect(queue)).messages;
  }
}
