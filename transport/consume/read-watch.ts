import { quote } from "../../spec/text.js";
import { onAbort } from "../base/cancellation.js";
import { Chain } from "../base/chain.js";
import { deferred } from "../base/deferred.js";
import { HoplineError } from "../base/errors.js";
import { type Check, consumerCheck } from "../link/watchdog.js";
import type { UnackedDelivery } from "./unacked-delivery.js";

/** Watches the byte stages and schemas that are at work on one queue's messages. Later messages wait for them. */
export class ReadWatch {
  /** Stalls while the oldest of them does not finish. */
  readonly check: Check;
  readonly #reading = new Chain<UnackedDelivery>();
  #progress = 0;

  constructor(queue: string) {
    this.check = consumerCheck(queue, {
      progress: () => this.#progress,
      wait: () => this.#reading.first && { why: unfinished(this.#reading.first) },
    });
  }

  get isReading(): boolean {
    return this.#reading.size > 0;
  }

  /** Settles as the work does, but rejects when the time is up or the delivery is lost. */
  limit<T>(unacked: UnackedDelivery, work: Promise<T>, timeoutMs: number): Promise<T> {
    const { promise, resolve, reject } = deferred<T>();
    const timeOut = (): void =>
      reject(new HoplineError("HANDLER_TIMEOUT", `After readTimeoutMs (${timeoutMs}), ${unfinished(unacked)}.`));
    const place = this.#reading.push(unacked);
    const timer = setTimeout(timeOut, timeoutMs).unref();
    const unlisten = onAbort(unacked.ended, reject);
    work.then(resolve, reject);
    return promise.finally(() => {
      if (!place.previous) this.#progress++;
      this.#reading.remove(place);
      clearTimeout(timer);
      unlisten();
    });
  }
}

function unfinished({ origin }: UnackedDelivery): string {
  return `a byte stage or a schema has not finished with ${quote(origin.routingKey)}`;
}
