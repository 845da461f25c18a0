import type { Headers } from "../../spec/index.js";
import type { BrokerOptions } from "../link/options.js";

/** A message in a dead queue, or among the orphans of the delay ladder. */
export interface ParkedMessage {
  /** The queue that it belongs to, and where a redrive sends it. `""` if an orphan does not say. */
  readonly queue: string;
  /** The event's attributes, each `""` if it has none. */
  readonly id: string;
  readonly type: string;
  readonly source: string;
  /** Where it was first published. */
  readonly exchange: string;
  readonly routingKey: string;
  /** Such as `attempts-exhausted`, `permanent`, `undecodable`, `invalid-payload`, `no-handler` or `orphaned`. */
  readonly reason: string;
  /** The message of the last error, and those of its causes. */
  readonly errorMessage: string;
  /** How many attempts were made before it was parked, since its last redrive. */
  readonly attempts: number;
  /** In RFC 3339, or `""`. */
  readonly parkedAt: string;
  /** The service that parked it, or `""` if it does not say. */
  readonly parkedBy: string;
  /** How often it has been redriven, and has come back. */
  readonly redrives: number;
  /** When it was last redriven, in RFC 3339, or `""`. */
  readonly redrivenAt: string;
  readonly contentType: string | undefined;
  readonly contentEncoding: string | undefined;
  /** With every CloudEvents attribute under `ce-`. */
  readonly headers: Headers;
  /** The bytes as they were first delivered. A well-formed AMQP 1.0 body is without its framing, and a value as JSON. */
  readonly body: Uint8Array;
  /** The decoded body, if it is plain JSON, text or bytes. */
  readonly payload: unknown;
}

/**
 * Picks the messages that have all of the given values. Texts match exactly. A field that is `undefined` is refused, so
 * that a missing value cannot make a purge take everything.
 */
export interface ParkedFilter {
  /** The event's id. Default: any. */
  id?: string;
  /** The event's type. Default: any. */
  type?: string;
  /** Why it was parked, such as `attempts-exhausted`. Default: any. */
  reason?: string;
  /** Parked at this time or later. A message without a `parkedAt` does not match. Default: any time. */
  since?: Date;
  /** Parked before this time. A message without a `parkedAt` does not match. Default: any time. */
  until?: Date;
}

/** How far a run through a dead queue has come. */
export interface ParkedProgress {
  /** How many messages the queue held at the start. */
  readonly total: number;
  /** How many have been read, whether or not they matched. */
  readonly examined: number;
  /** How many have been listed, redriven or purged. */
  readonly done: number;
}

/**
 * The options of `listParked` and `browseParked`, which `redriveParked` and `purgeParked` take too.
 *
 * A run holds what it has read and not removed, and puts that back in order at its end. So two runs on one queue each
 * see a part of it. One that is killed may change the order or leave a message twice. That counts as a failed delivery
 * of what it held, which deletes only a message that is at the delivery limit already. A queue or broker that is silent
 * for 10 s fails it with `UNAVAILABLE`.
 */
export interface ParkedOptions extends BrokerOptions {
  /** The consumer's queue, its dead queue, or the delay ladder's `hopline.delay.orphans`. */
  queue: string;
  /** The messages to take. A function must answer at once, and not with a promise. Default: every message. */
  filter?: ParkedFilter | ((message: ParkedMessage) => boolean);
  /**
   * Stop after so many matching messages, from 0. To keep the order, a run may still read further. Default: no limit.
   */
  limit?: number;
  /**
   * Says that the dead queue's delivery limit is out of reach, under its policy too, as the 100,000 of hopline's own
   * are. Before RabbitMQ 4.3, messages are then given back. Otherwise the whole queue is copied, which takes write
   * permission on `amq.default`. A copy starts a `message-ttl` anew. If the limit is low after all, reading can delete
   * messages. Default: `false`.
   */
  assumeHighLimit?: boolean;
  /** Called after each message. Default: none. */
  onProgress?(progress: ParkedProgress): void;
  /**
   * Ends the run early, which then resolves with what it has done. In a long queue, the order may then change.
   * Default: none.
   */
  signal?: AbortSignal;
}

/** The options of `redriveParked` and `purgeParked`. */
export interface ParkedChangeOptions extends ParkedOptions {
  /** Only count what would be redriven or purged, and leave every message parked. Default: `false`. */
  dryRun?: boolean;
}
