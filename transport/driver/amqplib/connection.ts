import { context, ROOT_CONTEXT } from "@opentelemetry/api";
import { type ChannelModel, connect, credentials } from "amqplib";
import { systemClock } from "../../base/clock.js";
import {
  type BrokerConnection,
  BrokerError,
  type Channel,
  type ChannelOptions,
  type DialOptions,
  type Peer,
} from "../driver.js";
import { overChannelMax } from "../reply-texts.js";
import { AmqplibChannel, type Path } from "./channel.js";
import { connectionFailure, dialFailure } from "./failures.js";
import { fallbackOn, keepingRawProperties } from "./fallback.js";
import { largestFrame } from "./frames.js";
import { agreed, type Handshake, watchHandshake } from "./handshake.js";
import { type Internals, reachInto } from "./internals.js";
import { plainTable } from "./plain.js";
import { SocketReader } from "./socket-reader.js";
import { tapIncoming, type Wire, withSocketOf } from "./socket-tap.js";

const unknownAmqplib = "This amqplib is not the version that hopline depends on, or something has patched it";
const advice = 'Run "npm ls amqplib", and remove any override, resolution, alias or patch that replaces it';
let hasWarned = false;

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
  let handshake: Handshake | undefined;
  const open = (reader?: SocketReader): Promise<ChannelModel> => {
    // Node.js goes on to connect a socket whose signal was aborted beforehand.
    signal.throwIfAborted();
    const withReader = { ...socket, onread: reader?.onread };
    // All that a socket sets off inherits its context, which must not be the span that happened to open it.
    const dial = (): Promise<ChannelModel> => context.with(ROOT_CONTEXT, () => connect(url, withReader));
    const [opening, watched] = withSocketOf(dial, (dialled) => {
      if (reader) reader.socket = dialled;
      return watchHandshake(dialled);
    });
    handshake = watched;
    return opening;
  };
  try {
    const reader = new SocketReader();
    const model = await open(reader);
    const internals = reach(model, reader);
    if (internals) return new AmqplibConnection(model, internals, internals, options, handshake);
    // The fallback has to see a socket from its first byte. Only now is that worth a second connection.
    await hangUp(model);
    const [opening, wire] = tapIncoming(open, keepingRawProperties);
    const tapped = await opening;
    if (wire) return new AmqplibConnection(tapped, undefined, wire, options, handshake);
    await hangUp(tapped);
    throw new Error(`${unknownAmqplib}, and without its socket, copies would not be exact. ${advice}`);
  } catch (error) {
    throw dialFailure(signal.aborted ? signal.reason : error, handshake);
  }
}

/** Resolves however the connection ends. An error event without a listener would end the process. */
function hangUp(model: ChannelModel): Promise<unknown> {
  return new Promise((resolve) => model.on("error", resolve).on("close", resolve).close().then(resolve, resolve));
}

class AmqplibConnection implements BrokerConnection {
  readonly clock = systemClock;
  readonly version: string | undefined;
  readonly peer: Peer;
  readonly heartbeatSeconds: number;
  readonly channelMax: number;
  readonly #model: ChannelModel;
  readonly #channels = new Set<Channel>();
  readonly #internals: Internals | undefined;
  readonly #wire: Wire;
  readonly #options: DialOptions;
  #fallback: Path | undefined;
  #ended: BrokerError | undefined;

  constructor(
    model: ChannelModel,
    internals: Internals | undefined,
    wire: Wire,
    options: DialOptions,
    { offer }: Handshake = {},
  ) {
    const { address, onLost, onBlocked } = options;
    const heartbeatSeconds = address.heartbeatSeconds ?? options.heartbeatSeconds;
    this.heartbeatSeconds = heartbeatSeconds && agreed(heartbeatSeconds, offer?.heartbeatSeconds);
    this.channelMax = agreed(address.channelMax || 0xffff, offer?.channelMax);
    this.version = model.connection.serverProperties?.version;
    this.peer = { address: wire.socket.remoteAddress, port: wire.socket.remotePort };
    this.#model = model;
    this.#internals = internals;
    this.#wire = wire;
    this.#options = options;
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
      const path = this.#internals?.knows(channel) ? this.#internals : this.#fallBack();
      const opened = new AmqplibChannel(channel, path, this.version, options.onLost, () => this.#ended);
      this.#channels.add(opened);
      channel.once("close", () => {
        this.#channels.delete(opened);
        options.onFreed?.();
      });
      return opened;
    } catch (error) {
      const isFull = (error as Error).message === "No channels left to allocate";
      throw this.#ended ?? (isFull ? overChannelMax(this.channelMax) : connectionFailure(error as Error));
    }
  }

  /** On the channels that there are, if any, since a further one could be over a limit. */
  async roundTrip(): Promise<void> {
    await Promise.any([...this.#channels].map((channel) => channel.roundTrip())).catch(async () => {
      const channel = await this.openChannel({ confirms: false, onLost: () => {} });
      await channel.close();
    });
  }

  async updateSecret(secret: string): Promise<void> {
    await this.#model.updateSecret(Buffer.from(secret), "renewal");
  }

  async close(): Promise<void> {
    if (this.#ended) return;
    this.#ended = new BrokerError("connection", "the connection was closed");
    await this.#model.close().catch(() => {});
  }

  #fallBack(): Path {
    if (this.#fallback) return this.#fallback;
    const { address, warn } = this.#options;
    const cause = `${unknownAmqplib}: its ${this.#internals ? "channels look" : "connection looks"} different`;
    if (warn && !hasWarned) {
      hasWarned = true;
      warn(`${cause}. Messages are sent and received unchanged, but more slowly. ${advice}.`);
    }
    this.#fallback = fallbackOn(this.#wire, address.frameMax);
    if (this.#internals) this.#fallback.rawPropertiesOf = this.#internals.rawPropertiesOf;
    return this.#fallback;
  }
}
