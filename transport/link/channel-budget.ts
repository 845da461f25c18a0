import { backoffMs } from "../base/backoff.js";
import { sleep } from "../base/clock.js";
import { toError } from "../base/thrown.js";
import { type BrokerConnection, BrokerError, type Channel, type ChannelOptions } from "../driver/driver.js";
import { overChannelMax } from "../driver/reply-texts.js";

export interface BudgetedOptions extends ChannelOptions {
  /** Who needs a channel for good, and has its place kept from one to the next. Default: nobody, for a brief one. */
  readonly holder?: unknown;
}

/** The connection on which a channel is asked for. */
export interface ChannelSource {
  readonly role: string;
  readonly connection: BrokerConnection;
  readonly ended: AbortSignal;
  /** Asks on a connection of its own. */
  countFreeChannels(wanted: number): Promise<number>;
}

/** A channel that is open, or on its way. */
type Slot = { readonly role: string; readonly holder: unknown; isGranted: boolean };

/** What is known since the broker last refused a channel. */
interface Shortage {
  readonly refusal: BrokerError;
  /** How many channels there is reason to think that this service may have. */
  capacity: number;
  /** Why the latest probe told nothing. */
  obstacle?: string;
  failedProbes: number;
  nextProbeAt: number;
}

/** The broker logs an error for each probe that it refuses. */
const probeBackoff = { initialMs: 1000, maxMs: 5000 };
/** The broker goes on counting a channel for a moment after it has confirmed its end. */
const recountMs = 250;

/**
 * Shares out the channels of one service's connections. RabbitMQ tells of a user's or a node's channel limit only by
 * closing the connection that asks for one too many. From then on the service asks for no more than it had, until a probe
 * has found room. Whoever has had a channel comes before whoever has not.
 */
export class ChannelBudget {
  readonly #slots = new Set<Slot>();
  /** Each holder that has had a channel, and the role of its connection. */
  readonly #holders = new Map<unknown, string>();
  #shortage: Shortage | undefined;
  #probe: Promise<void> | undefined;
  #waiting = 0;
  #freedAt = Number.NEGATIVE_INFINITY;

  /** Rejects with the broker's reason, and without harm to the connection, if there is known to be no room. */
  async open(source: ChannelSource, { holder, ...options }: BudgetedOptions): Promise<Channel> {
    const { role, connection } = source;
    if (connection.channelMax === undefined) return connection.openChannel(options);
    if (this.#need(holder, role) > connection.channelMax) throw overChannelMax(connection.channelMax);
    const slot: Slot = { role, holder, isGranted: false };
    if (this.#shortage) await this.#admit(slot, source);
    else this.#slots.add(slot);
    const onFreed = (): void => {
      this.#slots.delete(slot);
      this.#freedAt = performance.now();
    };
    try {
      const channel = await connection.openChannel({ ...options, onFreed });
      slot.isGranted = true;
      if (holder !== undefined) this.#holders.set(holder, role);
      return channel;
    } catch (thrown) {
      onFreed();
      throw thrown;
    }
  }

  /** The holder needs no further channel. */
  release(holder: unknown): void {
    this.#holders.delete(holder);
  }

  /** The broker is closing a connection over a channel limit. Call it while that connection's channels still count. */
  noteRefusal({ message, replyCode }: BrokerError): void {
    this.#shortage = {
      refusal: new BrokerError("connection", message, replyCode),
      capacity: [...this.#slots].filter(({ isGranted }) => isGranted).length,
      failedProbes: 0,
      nextProbeAt: performance.now() + probeBackoff.initialMs,
    };
  }

  /** How many channels there must be room for, on one connection or on all, if this holder is to get one more. */
  #need(holder: unknown, role?: string): number {
    const slots = [...this.#slots].filter((slot) => role === undefined || slot.role === role);
    if (this.#holders.has(holder)) return slots.length + 1;
    const served = new Set(slots.map((slot) => slot.holder));
    const owed = [...this.#holders].filter(([other, its]) => (role ?? its) === its && !served.has(other));
    return slots.length + owed.length + 1;
  }

  async #admit(slot: Slot, source: ChannelSource): Promise<void> {
    this.#waiting++;
    try {
      const uncountedInMs = this.#freedAt + recountMs - performance.now();
      if (uncountedInMs > 0) await sleep(uncountedInMs, source.ended);
      for (let shortage = this.#shortage; shortage && !source.ended.aborted; shortage = this.#shortage) {
        const need = this.#need(slot.holder);
        // A probe takes the very room that it finds, so nothing is opened beside it.
        if (this.#probe) await this.#probe;
        else if (need <= shortage.capacity) break;
        else if (performance.now() < shortage.nextProbeAt) throw explain(shortage);
        else this.#probe = this.#measure(shortage, source, need);
      }
      this.#slots.add(slot);
    } finally {
      this.#waiting--;
    }
  }

  async #measure(shortage: Shortage, source: ChannelSource, need: number): Promise<void> {
    const taken = this.#slots.size;
    try {
      const free = await source.countFreeChannels(need - taken + this.#waiting - 1);
      shortage.capacity = Math.min(taken, this.#slots.size) + free;
      shortage.obstacle = undefined;
      if (free > 0) await sleep(recountMs, source.ended);
    } catch (thrown) {
      if (!source.ended.aborted) shortage.obstacle = toError(toError(thrown).cause ?? thrown).message;
    }
    if (shortage.capacity >= need) shortage.failedProbes = 0;
    else shortage.nextProbeAt = performance.now() + backoffMs(probeBackoff, shortage.failedProbes++);
    this.#probe = undefined;
  }
}

function explain({ refusal, obstacle }: Shortage): BrokerError {
  if (obstacle === undefined) return refusal;
  const why = `${refusal.message}, and looking for room takes one more connection (${obstacle})`;
  return new BrokerError("connection", why, refusal.replyCode);
}
