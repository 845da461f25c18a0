import { onAbort } from "../../base/cancellation.js";
import { AsyncScope } from "../../base/clean-context.js";
import type { Clock } from "../../base/clock.js";
import {
  type Activity,
  type BrokerConnection,
  BrokerError,
  type Channel,
  type ChannelOptions,
  type DialOptions,
} from "../driver.js";
import { type Broker, brokerAt, type Client } from "./broker.js";
import { type ChannelHost, MemoryChannel } from "./channel.js";
import { inTurn } from "./turns.js";

/** The driver for `memory://` URLs. */
export async function dialMemory(options: DialOptions): Promise<BrokerConnection> {
  if (options.signal.aborted) throw abortedError(options.signal.reason);
  return new MemoryConnection(brokerAt(options.address), options);
}

class MemoryConnection implements BrokerConnection, Client, ChannelHost {
  readonly version = "4.3";
  readonly broker: Broker;
  readonly clock: Clock;
  readonly channels = new Set<MemoryChannel>();
  readonly #options: DialOptions;
  /** As on a socket, callbacks run in the context of the dial: a handler must not inherit its publisher's. */
  readonly #scope = new AsyncScope();
  readonly #unlisten: () => void;
  #activity: Activity | undefined;
  #ended: BrokerError | undefined;

  constructor(broker: Broker, options: DialOptions) {
    this.broker = broker;
    this.clock = broker.clock;
    this.#options = options;
    this.#unlisten = onAbort(options.signal, (reason) => this.lose(abortedError(reason)));
    broker.admit(this);
  }

  async openChannel(options: ChannelOptions): Promise<Channel> {
    await new Promise<void>((resolve) => this.tell(resolve));
    if (this.#ended) throw this.#ended;
    const channel = new MemoryChannel(this, options);
    this.channels.add(channel);
    return channel;
  }

  close(): Promise<void> {
    this.#end(new BrokerError("connection", "the connection was closed"));
    return new Promise((resolve) => this.tell(resolve));
  }

  tell(callback: () => void): void {
    this.broker.inTransit++;
    inTurn(() => {
      this.broker.inTransit--;
      this.#scope.runInAsyncScope(callback);
    });
  }

  lose(error: BrokerError): void {
    if (this.#ended) return;
    this.tell(() => this.#options.onLost(error));
    this.#end(error);
  }

  observe(activity: Activity): void {
    this.#activity = activity;
  }

  activity(): string[] {
    return [this.#activity, ...[...this.channels].map(({ activity }) => activity)].flatMap((tell) => tell?.() ?? []);
  }

  revokeMessages(why: string): void {
    for (const channel of this.channels) if (channel.hasMessages) channel.lose(new BrokerError("channel", why));
  }

  #end(error: BrokerError): void {
    if (this.#ended) return;
    this.#ended = error;
    this.#unlisten();
    // First, or what one channel gives back would go to the next, and count as delivered once more.
    const queues = [...this.channels].map((channel) => channel.unsubscribe());
    for (const channel of this.channels) channel.lose(error);
    for (const queue of queues) queue?.flow();
    this.broker.dismiss(this);
  }
}

function abortedError(reason: unknown): BrokerError {
  return new BrokerError("connection", "the connection was aborted", undefined, reason);
}
