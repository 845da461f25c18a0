import { HoplineError } from "../base/errors.js";
import { BrokerError } from "../driver/driver.js";
import { isExpiredToken } from "../driver/reply-texts.js";
import { tableBytes } from "../driver/table-values.js";
import type { Link } from "../link/link.js";
import type { StoredDestination } from "../plan/destination-data.js";
import type { Recorder } from "../telemetry/recorder.js";
import type { OnOutcome } from "./outgoing-message.js";
import type { PublishSpans } from "./publish-spans.js";
import type { Sender } from "./sender.js";
import type { StoredMessage } from "./stored-message.js";

export interface StoredSenderNeeds {
  readonly link: Pick<Link, "session" | "error" | "blockedBy">;
  readonly spans: PublishSpans;
  readonly recorder: Recorder | undefined;
  senderTo(destination: StoredDestination): Sender;
}

/** Sends messages that were prepared earlier, and perhaps in another process. */
export class StoredSender {
  readonly #needs: StoredSenderNeeds;
  readonly #senders = new WeakMap<StoredDestination, Sender>();

  constructor(needs: StoredSenderNeeds) {
    this.#needs = needs;
  }

  /** A link that nothing has needed yet opens at the first message. */
  get canSend(): boolean {
    const { error, blockedBy } = this.#needs.link;
    return !error && blockedBy === undefined;
  }

  /** Throws, and does not reject, if the message cannot even join the line: the next one would overtake it. */
  send(stored: StoredMessage, signal: AbortSignal | undefined): Promise<void> {
    const { spans, recorder, senderTo } = this.#needs;
    const { destination, id, routingKey, body, contentType, contentEncoding, priority, ttlMs, delayMs } = stored;
    const sender = this.#senders.get(destination) ?? senderTo(destination);
    this.#senders.set(destination, sender);
    const { rules } = sender;
    const headers = { ...stored.headers };
    const startedAt = recorder ? performance.now() : 0;
    const operation = spans.begin(rules, rules.queueKey ?? routingKey, headers, headers);
    let failure: Error | undefined;
    const report: OnOutcome = (error, wasSent) => {
      failure = error && this.#asOutage(error);
      spans.end(operation, error, wasSent);
      recorder?.recordPublish(error, rules.exchange, routingKey, startedAt);
    };
    const sent = sender.sendPrepared({
      message: { routingKey, payload: body, priority, ttlMs, delayMs, signal },
      id,
      bytes: body.length + tableBytes(headers),
      encoded: { routingKey, body, contentType, contentEncoding, headers },
      operation,
      report,
    });
    const confirmed = sent.then(ignore, (error) => Promise.reject(isPassing(failure) ? failure : error));
    if (!failure) return confirmed;
    confirmed.catch(ignore);
    throw failure;
  }

  /** A refused login and a closed connection are final for a publish. A stored message only has to wait. */
  #asOutage(error: Error): Error {
    if (!(error instanceof HoplineError) || error.retryable || error.code === "TOO_LARGE") return error;
    const isExpired = error.cause instanceof BrokerError && isExpiredToken(error.cause);
    if (this.#needs.link.session && !isExpired && error.code !== "CLOSED") return error;
    return new HoplineError("UNAVAILABLE", error.message, { cause: error, eventId: error.eventId });
  }
}

function isPassing(error: Error | undefined): boolean {
  return error instanceof HoplineError && error.retryable;
}

function ignore(): void {}
