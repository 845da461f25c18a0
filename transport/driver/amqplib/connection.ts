import { context, ROOT_CONTEXT } from "@opentelemetry/api";
import { type ChannelModel, connect, credentials } from "amqplib";
import { systemClock } from "../../timing/clock.js";
import {
  type BrokerConnection,
  BrokerError,
  type Channel,
  type ChannelOptions,
  type DialOptions,
  type Peer,
} from "../driver.js";
import { AmqplibChannel } from "./channel.js";
import { connectionFailure, dialFailure } from "./failures.js";
import { type Internals, reachInto } from "./internals.js";
import { plainTable } from "./plain.js";

/**
 * A message's headers come in one frame, whatever size was agreed, and amqplib drops the connection over a frame above
 * its limit: at every redelivery. This is RabbitMQ's ceiling for a message.
 */
const largestFrame = 512 * 2 ** 20;

/** The driver for RabbitMQ. `reach` is there for the test of what happens when amqplib's internals have changed. */
export async function dialAmqplib(options: DialOptions, reach = reachInto): Promise<BrokerConnection> {
  const { address, signal } = options;
  const url = {
    protocol: address.protocol,
    hostname: address.host,
    port: address.port,
    // amqplib decodes the vhost even when it is given apart.
    vhost: encodeURIComponent(address.vhost),
    heartbeat: address.heartbeatSeconds ?? options.heartbeatSeconds,
    // Zero takes the broker's limit, so that whatever it can deliver we can also send back.
    frameMax: address.frameMax ?? 0,
    channelMax: address.channelMax,
    maxFrameSize: largestFrame,
  };
  const socket = {
    ...options.tls,
    credentials: address.certificateLogin
      ? credentials.external()
      : credentials.plain(address.username, address.password),
    clientProperties: plainTable(options.clientProperties),
    noDelay: true,
    keepAlive: true,
    signal,
  };
  try {
    // Node.js goes on to connect a socket whose signal was aborted beforehand.
    signal.throwIfAborted();
    // All that a socket sets off inherits its context, which must not be the span that happened to open it.
    const model = await context.with(ROOT_CONTEXT, () => connect(url, socket));
    return new AmqplibConnection(model, reach(model), options);
  } catch (error) {
    throw dialFailure(signal.aborted ? signal.reason : error);
  }
}

class AmqplibConnection implements BrokerConnection {
  readonly clock = systemClock;
  readonly version: string | undefined;
  readonly peer: Peer | undefined;
  readonly #model: ChannelModel;
  readonly #internals: Internals | undefined;
  #ended: BrokerError | undefined;

  constructor(model: ChannelModel, internals: Internals | undefined, { onLost, onBlocked }: DialOptions) {
    this.version = model.connection.serverProperties?.version;
    this.peer = internals?.peer;
    this.#model = model;
    this.#internals = internals;
    const lose = (error: Error | undefined): void => {
      if (this.#ended) return;
      this.#ended = connectionFailure(error);
      onLost(this.#ended);
    };
    model.on("error", lose);
    model.on("close", lose);
    model.on("blocked", onBlocked);
    model.on("unblocked", () => onBlocked(undefined));
  }

  async openChannel(options: ChannelOptions): Promise<Channel> {
    try {
      const channel = await (options.confirms ? this.#model.createConfirmChannel() : this.#model.createChannel());
      if (this.#ended) throw this.#ended;
      const internals = this.#internals?.knows(channel) ? this.#internals : undefined;
      return new AmqplibChannel(channel, internals, this.version, options.onLost, () => this.#ended);
    } catch (error) {
      throw this.#ended ?? connectionFailure(error as Error);
    }
  }

  async close(): Promise<void> {
    if (this.#ended) return;
    this.#ended = new BrokerError("connection", "the connection was closed");
    await this.#model.close().catch(() => {});
  }
}
