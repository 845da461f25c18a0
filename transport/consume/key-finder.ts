import { andThen, type Eventually } from "../base/eventually.js";
import type { Permits } from "./permits.js";
import type { Reader, Reading, Routed } from "./reader.js";

/**
 * Finds one delivery's `orderBy` key, and takes it. That needs the decoded message before its turn, so a large one is
 * let go as soon as it has to wait, and is read again later.
 *
 * Deliveries pass their channel's `keyLine` one by one, and so take their keys in the order of delivery. One that is
 * suspected of a crash stays first in line through its attempt, unless it has to wait for another handler.
 */
export class KeyFinder {
  readonly #permits: Permits;
  readonly #reader: Pick<Reader, "read">;
  readonly #onInLine: () => void;
  #isFirstInLine = false;
  #reading: Reading | undefined;
  #found: Pick<Reading, "orderKey" | "isKeyUnknown"> = {};

  /** @param onInLine Called when the delivery has its place among those with its key. */
  constructor(permits: Permits, reader: Pick<Reader, "read">, onInLine: () => void) {
    this.#onInLine = onInLine;
    this.#permits = permits;
    this.#reader = reader;
  }

  /** Resolves once the delivery has its key, needs none, or could not be read. Rejects if it is lost. */
  async takeKey(routed: Required<Routed>): Promise<void> {
    const { channel, history, ended } = this.#permits.unacked;
    const { keyReads, batcher } = routed.route;
    const isAlone = history.mode === "alone";
    const turn = this.#joinLine();
    if (isAlone) {
      // Reading it may be what kills the process, and those before it must not come back with it.
      await turn;
      await channel.confirmAcks();
    }
    const room = keyReads.enter(false, ended);
    if (room) await room;
    const read = this.#read(routed);
    if (read) await read;
    keyReads.leave();
    if (!this.#isFirstInLine) await turn;

    const { orderKey } = this.#found;
    const taken =
      orderKey === undefined
        ? undefined
        : this.whileWaiting(this.#permits.takeKey(orderKey, isAlone ? undefined : batcher));
    this.#onInLine();
    if (!isAlone || taken) this.letOthersPass();
    if (taken) await taken;
  }

  /** For a delivery whose key cannot be found. Resolves once it is first in line, where it stays. */
  holdLine(): Promise<void> | undefined {
    this.#found = { isKeyUnknown: true };
    return this.#joinLine();
  }

  /** Pass it each wait of the delivery, which it returns. */
  whileWaiting(wait: Promise<void> | undefined): Promise<void> | undefined {
    if (wait && this.#reading?.isLarge) this.#reading = undefined;
    return wait;
  }

  /** What was read for the key, if it has been kept. It serves one attempt. */
  takeReading(): Reading | undefined {
    const reading = this.#reading;
    this.#reading = undefined;
    return reading;
  }

  /** Unless its key is still unknown: any later message might have the same one. */
  letOthersPass(): void {
    if (!this.#found.isKeyUnknown) this.leaveLine();
  }

  leaveLine(): void {
    if (this.#isFirstInLine) this.#permits.unacked.channel.keyLine.leave();
    this.#isFirstInLine = false;
  }

  #joinLine(): Promise<void> | undefined {
    const { channel, ended } = this.#permits.unacked;
    const arrive = (): void => {
      this.#isFirstInLine = true;
    };
    const turn = this.#isFirstInLine ? undefined : channel.keyLine.enter(false, ended)?.then(arrive);
    if (turn) turn.catch(() => {});
    else arrive();
    return turn;
  }

  /** Apart from `takeKey`, whose frame could hold on to the reading while it waits. */
  #read(routed: Routed): Eventually<void> {
    return andThen(this.#reader.read(this.#permits.unacked, routed), (reading) => {
      this.#found = { orderKey: reading.orderKey, isKeyUnknown: reading.isKeyUnknown };
      this.#reading = this.#isFirstInLine || !reading.isLarge ? reading : undefined;
    });
  }
}
