/** Beyond this, a prefetch gains more from being under way in many parts than the broker does from fewer acks. */
const nearMs = 1.5;
/** One slow answer may only show that this process or the broker was busy. */
const slowAnswersToBeFar = 4;

/**
 * Finds out whether a busy consumer's broker is near, by timing a round trip now and then. One quick answer settles it.
 * Until then it asks ever more rarely, counted in acks.
 */
export class Distance {
  readonly #roundTrip: () => Promise<void>;
  #acks = 0;
  #asksAt = 16;
  #slowAnswers = 0;

  constructor(roundTrip: () => Promise<void>) {
    this.#roundTrip = roundTrip;
  }

  get isNear(): boolean {
    return this.#asksAt === Number.POSITIVE_INFINITY || this.#slowAnswers < slowAnswersToBeFar;
  }

  onAck(): void {
    if (++this.#acks < this.#asksAt) return;
    this.#asksAt *= 1.5;
    // Whoever holds the channel is told of its end.
    this.#ask().catch(() => {});
  }

  async #ask(): Promise<void> {
    const askedAt = performance.now();
    await this.#roundTrip();
    if (performance.now() - askedAt < nearMs) this.#asksAt = Number.POSITIVE_INFINITY;
    else this.#slowAnswers++;
  }
}
