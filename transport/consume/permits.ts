import type { Gate, KeyedGates } from "./gate.js";
import type { UnackedDelivery } from "./unacked-delivery.js";

type AtGate = { readonly kind: "outside" | "inside" } | { readonly kind: "queueing"; readonly admitted: Promise<void> };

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
  readonly #keys: KeyedGates;
  #key: string | undefined;
  #slots: Gate | undefined;
  #atGate = outside;

  constructor(unacked: UnackedDelivery, keys: KeyedGates) {
    this.unacked = unacked;
    this.#keys = keys;
  }

  get hasKey(): boolean {
    return this.#key !== undefined;
  }

  get hasSlot(): boolean {
    return this.#slots !== undefined;
  }

  get isInsideGate(): boolean {
    return this.#atGate === inside;
  }

  takeKey(key: string): Promise<void> | undefined {
    return onceInside(this.#keys.enter(key, this.unacked.ended), () => {
      this.#key = key;
    });
  }

  releaseKey(): void {
    if (this.#key !== undefined) this.#keys.leave(this.#key);
    this.#key = undefined;
  }

  takeSlot(slots: Gate): Promise<void> | undefined {
    return onceInside(slots.enter(false, this.unacked.ended), () => {
      this.#slots = slots;
    });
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
    if (this.#atGate !== inside) return;
    this.#atGate = outside;
    this.unacked.channel.gate.leave();
  }

  /** If this message kills the process, those that ran before it must not come back with it. */
  async #isolate(entering: Promise<void> | undefined): Promise<void> {
    const { channel } = this.unacked;
    await entering;
    await channel.confirmAcks();
    await channel.gate.stepBackIfClosed();
  }
}

function onceInside(entering: Promise<void> | undefined, note: () => void): Promise<void> | undefined {
  return entering ? entering.then(note) : void note();
}
