import { onAbort } from "../base/cancellation.js";
import type { Gate } from "./gate.js";
import type { KeyQueues, KeyTurn } from "./key-queues.js";
import type { UnackedDelivery } from "./unacked-delivery.js";

type AtGate =
  { readonly kind: "outside" | "inside" | "aside" } | { readonly kind: "queueing"; readonly admitted: Promise<void> };

const outside: AtGate = { kind: "outside" };
const inside: AtGate = { kind: "inside" };

/**
 * What one delivery takes, in this order, before its handler may run: its `orderBy` key, a slot of the handler's
 * `concurrency`, and a place inside its channel's gate. Giving up what it does not hold does nothing.
 *
 * Keys and slots outlive a channel. A wait for one rejects when the delivery is lost, so nothing keeps it in memory.
 */
export class Permits {
  readonly unacked: UnackedDelivery;
  readonly #keys: KeyQueues<UnackedDelivery>;
  #turn: KeyTurn<UnackedDelivery> | undefined;
  #slots: Gate | undefined;
  #atGate = outside;

  constructor(unacked: UnackedDelivery, keys: KeyQueues<UnackedDelivery>) {
    this.unacked = unacked;
    this.#keys = keys;
  }

  get hasKey(): boolean {
    return this.#turn !== undefined;
  }

  get turn(): KeyTurn<UnackedDelivery> | undefined {
    return this.#turn;
  }

  get hasSlot(): boolean {
    return this.#slots !== undefined;
  }

  get isInsideGate(): boolean {
    return this.#atGate === inside;
  }

  /** @param batcher The batches that it will join, into which it may follow an earlier message with its key. */
  takeKey(key: string, batcher: object | undefined): Promise<void> | undefined {
    this.#turn = this.#keys.enter(key, this.unacked, batcher);
    return this.awaitTurn();
  }

  /** Returns nothing if it needs no key, or it is its turn. */
  awaitTurn(): Promise<void> | undefined {
    const turn = this.#turn;
    if (!turn || turn.isAdmitted) return undefined;
    return new Promise((resolve, reject) => {
      const unlisten = onAbort(this.unacked.ended, reject);
      turn.onAdmitted = () => {
        unlisten();
        resolve();
      };
    });
  }

  /** Before another attempt. Tells whether any message had followed it into its batcher. */
  recallFollowers(): boolean {
    return this.#turn !== undefined && this.#keys.recall(this.#turn);
  }

  /** It has joined its batcher. */
  letKeyFollow(): void {
    if (this.#turn) this.#keys.join(this.#turn);
  }

  /** It keeps its key through a retry. */
  markKeyFailing(): void {
    if (this.#turn) this.#keys.fail(this.#turn);
  }

  releaseKey(): void {
    if (this.#turn) this.#keys.leave(this.#turn);
    this.#turn = undefined;
  }

  takeSlot(slots: Gate): Promise<void> | undefined {
    const note = (): void => {
      this.#slots = slots;
    };
    const entering = slots.enter(false, this.unacked.ended);
    return entering ? entering.then(note) : void note();
  }

  /** @param overrun Resolves when a handler that middleware gave up on has ended. The slot is taken until then. */
  releaseSlot(overrun?: Promise<void>): void {
    const slots = this.#slots;
    this.#slots = undefined;
    if (overrun) void overrun.then(() => slots?.leave());
    else slots?.leave();
  }

  /** Returns nothing if the delivery is inside at once. It may reject, and the delivery is then inside and lost. */
  enterGate(): Promise<void> | undefined {
    if (this.#atGate.kind === "queueing") return this.#atGate.admitted;
    if (this.#atGate === inside) return undefined;
    const { channel, history } = this.unacked;
    const entering = channel.gate.enter(history.mode !== "handle");
    const admitted = history.mode === "alone" ? this.#isolate(entering) : entering;
    if (!admitted) {
      this.#atGate = inside;
      return undefined;
    }
    this.#atGate = { kind: "queueing", admitted };
    const arrive = (): void => {
      this.#atGate = inside;
    };
    admitted.then(arrive, arrive);
    return admitted;
  }

  leaveGate(): void {
    if (this.#atGate.kind === "queueing") return;
    const wasInside = this.#atGate === inside;
    this.#atGate = outside;
    if (wasInside) this.unacked.channel.gate.leave();
  }

  /** Leaves the gate in the midst of an attempt. Returns the pass for `stepIn`, unless the attempt is over. */
  stepAside(): object | undefined {
    if (this.#atGate !== inside) return undefined;
    // The broker no longer has an acknowledged message, so closing must wait for it.
    if (this.unacked.isAcknowledged) return inside;
    const pass: AtGate = { kind: "aside" };
    this.#atGate = pass;
    this.unacked.channel.gate.leave();
    return pass;
  }

  /** Tells whether the attempt that stepped aside still lasts. */
  stepIn(pass: object | undefined): boolean {
    if (this.#atGate !== pass) return false;
    if (pass !== inside) this.unacked.channel.gate.reenter();
    this.#atGate = inside;
    return true;
  }

  /** If this message kills the process, those that ran before it must not come back with it. */
  async #isolate(entering: Promise<void> | undefined): Promise<void> {
    const { channel } = this.unacked;
    await entering;
    await channel.confirmAcks();
    await channel.gate.stepBackIfClosed();
  }
}
