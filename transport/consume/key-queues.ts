import { entryOf } from "../../spec/maps.js";
import { Chain, type ChainLink } from "../base/chain.js";

/** One holder's place in the order of its key. */
export class KeyTurn<Holder = unknown> {
  readonly holder: Holder;
  /** The batches that it will join, if its handler takes any. */
  readonly batcher: object | undefined;
  readonly queue: KeyQueue<Holder>;
  readonly place: ChainLink<KeyTurn<Holder>>;
  isAdmitted = false;
  /** It is in its batcher's hands, which keep the order from here on. */
  hasJoined = false;
  /** An attempt has failed, and it keeps the key for the next. */
  isFailing = false;
  onAdmitted: (() => void) | undefined;

  constructor(queue: KeyQueue<Holder>, holder: Holder, batcher: object | undefined) {
    this.holder = holder;
    this.batcher = batcher;
    this.queue = queue;
    this.place = queue.turns.push(this);
  }

  /** The unfinished turn before it. */
  get previous(): KeyTurn<Holder> | undefined {
    return this.place.previous?.value;
  }
}

/** The turns of one key. Those that are admitted come first. */
interface KeyQueue<Holder> {
  readonly key: string;
  readonly turns: Chain<KeyTurn<Holder>>;
  firstWaiting: KeyTurn<Holder> | undefined;
  failing: number;
}

/**
 * Admits the holders of each `orderBy` key one at a time, in order. One may also follow its predecessor into the same
 * batcher. A key that nobody holds takes no memory.
 */
export class KeyQueues<Holder> {
  readonly #queues = new Map<string, KeyQueue<Holder>>();
  readonly #failing = new Set<KeyQueue<Holder>>();

  enter(key: string, holder: Holder, batcher?: object): KeyTurn<Holder> {
    const queue = entryOf(this.#queues, key, () => ({
      key,
      turns: new Chain<KeyTurn<Holder>>(),
      firstWaiting: undefined,
      failing: 0,
    }));
    const turn = new KeyTurn(queue, holder, batcher);
    queue.firstWaiting ??= turn;
    this.#admitNext(queue);
    return turn;
  }

  join(turn: KeyTurn<Holder>): void {
    turn.hasJoined = turn.isAdmitted;
    this.#admitNext(turn.queue);
  }

  fail(turn: KeyTurn<Holder>): void {
    if (turn.isFailing) return;
    turn.isFailing = true;
    turn.queue.failing++;
    this.#failing.add(turn.queue);
  }

  /** Its holder has left the batcher, and will join it again. Tells whether any had followed it, which now wait again. */
  recall(turn: KeyTurn<Holder>): boolean {
    const next = turn.place.next?.value;
    turn.hasJoined = false;
    if (!next?.isAdmitted) return false;
    for (let place = turn.place.next; place?.value.isAdmitted; place = place.next) {
      place.value.isAdmitted = place.value.hasJoined = false;
    }
    turn.queue.firstWaiting = next;
    return true;
  }

  /** Call it once for each turn, admitted or not. */
  leave(turn: KeyTurn<Holder>): void {
    const { queue, place } = turn;
    if (queue.firstWaiting === turn) queue.firstWaiting = place.next?.value;
    if (turn.isFailing && --queue.failing === 0) this.#failing.delete(queue);
    queue.turns.remove(place);
    if (queue.turns.size === 0) this.#queues.delete(queue.key);
    else this.#admitNext(queue);
  }

  get hasFailing(): boolean {
    return this.#failing.size > 0;
  }

  /** Those who wait behind a failing turn. */
  heldBack(): Holder[] {
    return [...this.#failing].flatMap(({ turns }) =>
      [...turns].flatMap((turn) => (turn.isFailing ? [] : [turn.holder])),
    );
  }

  #admitNext(queue: KeyQueue<Holder>): void {
    const next = queue.firstWaiting;
    if (!next) return;
    const { previous } = next;
    if (previous && !(previous.hasJoined && previous.batcher === next.batcher && queue.failing === 0)) return;
    queue.firstWaiting = next.place.next?.value;
    next.isAdmitted = true;
    next.onAdmitted?.();
  }
}
