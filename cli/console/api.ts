/*
 * What the console's server and its page say to each other. Times are milliseconds since 1970, unless they are text.
 *
 * The page is type-checked without Node.js and without a build, so this imports nothing. That is why it spells out what
 * it shares with `ParkedMessage` and the diagrams. The compiler compares the two where the server fills these in.
 */

export type Severity = "error" | "warning";
export type Deed = "redrive" | "purge";

/** `null` where it is unknown. */
export type Figure = number | null;

// The overview

export interface Figures {
  /** Messages that no consumer has been given yet. */
  readonly backlog: Figure;
  /** Those that a consumer holds: in a handler, or waiting for one or for a retry in place. */
  readonly unacked: Figure;
  /** Messages that arrive, and that are acknowledged, each second. */
  readonly incoming: Figure;
  readonly outgoing: Figure;
  readonly parked: Figure;
}

/** A consumer's queue, with its partitions and its dead queue. */
export interface QueueRow extends Figures {
  readonly name: string;
  readonly consumers: Figure;
  readonly partitions: number;
  readonly expiresMs: number | null;
}

export interface ServiceRow extends Figures {
  readonly name: string;
  /** A queue has a row of its own where no service is known to read it. */
  readonly kind: "service" | "queue";
  readonly replicas: Figure;
  /** Messages in the delay ladders that lead to its queues. Where those also lead elsewhere, they may be others'. */
  readonly waiting: Figure;
  readonly isWaitingShared: boolean;
  /** That of its gravest concern. */
  readonly severity: Severity | null;
  readonly queues: readonly QueueRow[];
}

/** Something that needs attention. */
export interface Concern {
  readonly severity: Severity;
  readonly code:
    | "alarm"
    | "node-down"
    | "queue-silent"
    | "near-expiry"
    | "unread-backlog"
    | "standstill"
    | "missing-queue"
    | "no-consumer"
    | "parked";
  /** The queue and the rows that it is about, unless it is the broker's own. */
  readonly queue?: string;
  readonly services: readonly string[];
  readonly title: string;
  readonly detail: string;
}

export interface Overview {
  readonly vhost: string;
  readonly allowsWrites: boolean;
  readonly version: string;
  readonly takenAt: number;
  /** Both with the gravest first. */
  readonly concerns: readonly Concern[];
  readonly services: readonly ServiceRow[];
  readonly totals: Figures & { readonly waiting: Figure };
  /** Why figures are unknown. */
  readonly caveats: readonly string[];
  readonly streams: readonly string[];
  readonly deadQueues: readonly { name: string; services: readonly string[]; parked: Figure }[];
  /** Grows whenever what the server knows of parked messages changes. */
  readonly revision: number;
}

// The map

export interface Frame {
  readonly x: number;
  readonly y: number;
  readonly width: number;
  readonly height: number;
}

export type FlowKind = "event" | "request" | "response" | "queue" | "mixed";

export interface MapBox extends Frame {
  readonly name: string;
  /** The name, as far as it fits. */
  readonly label: string;
}

export interface MapFlow {
  /** Absent where the senders declare no keys. */
  readonly key?: string;
  readonly channel: string;
  readonly isResponse: boolean;
  readonly from: readonly string[];
  readonly to: readonly string[];
}

export interface MapLine {
  readonly path: string;
  readonly kind: FlowKind;
  readonly width: number;
  readonly twoWay: boolean;
  readonly possible: boolean;
  /** Indexes into the map's `flows`. */
  readonly flows: readonly number[];
}

export interface Diagram {
  readonly width: number;
  readonly height: number;
  readonly groups: readonly MapBox[];
  readonly junctions: readonly MapBox[];
  readonly services: readonly MapBox[];
  readonly lines: readonly MapLine[];
  readonly flows: readonly MapFlow[];
  /** What is not drawn. */
  readonly omitted: readonly string[];
}

export interface SystemMap {
  readonly diagram: Diagram;
  /** Whether topology files were given. Without them, senders and most drift are unknown. */
  readonly hasFiles: boolean;
  readonly findings: readonly { severity: Severity; code: string; service: string; message: string; fix: string }[];
}

// Failures

/** Narrows the parked messages down. All that is given must match. */
export interface FailureFilter {
  readonly service?: string;
  /** A type or a pattern, and a time ago or a timestamp, as `hopline dead` takes them. */
  readonly type?: string;
  readonly since?: string;
  readonly reason?: string;
  /** A part of the id or the error. */
  readonly text?: string;
  readonly group?: string;
  /** Leaves out what was first read after this revision, so that one tab's reading adds nothing to another's list. */
  readonly asOf?: string;
}

/** A parked message without its content. Long texts are cut. */
export interface ParkedRow {
  /** Names this very message, whatever its id. */
  readonly key: string;
  readonly service: string;
  readonly queue: string;
  readonly id: string;
  readonly type: string;
  readonly source: string;
  readonly exchange: string;
  readonly routingKey: string;
  readonly reason: string;
  readonly error: string;
  readonly attempts: number;
  readonly parkedAt: string;
  readonly redrives: number;
  readonly redrivenAt: string;
}

export interface FailureGroup {
  readonly id: string;
  readonly service: string;
  readonly count: number;
  readonly reason: string;
  readonly error: string;
  readonly types: readonly string[];
  readonly redriven: number;
  readonly firstParkedAt: string;
  readonly lastParkedAt: string;
}

/** The last time that a dead queue was read. */
export interface ReadingState {
  readonly deadQueue: string;
  readonly readAt: number;
  /** How many messages it held, and how many of those are listed. Both fall as messages are redriven or purged. */
  readonly total: Figure;
  readonly listed: number;
  /** Whether it held more than can be listed. */
  readonly isCut: boolean;
  readonly problem?: string;
}

export interface Failures {
  readonly revision: number;
  readonly readings: readonly ReadingState[];
  readonly reasons: readonly string[];
  readonly matched: number;
  /** How many messages `asOf` leaves out, whatever the other filters. */
  readonly newer: number;
  /** The largest groups, and how many there are in all. */
  readonly groups: readonly FailureGroup[];
  readonly groupCount: number;
}

export interface ParkedPage {
  readonly total: number;
  readonly offset: number;
  readonly size: number;
  readonly messages: readonly ParkedRow[];
}

export interface MessageContent {
  readonly id: string;
  readonly source: string;
  readonly routingKey: string;
  readonly contentType?: string;
  readonly contentEncoding?: string;
  readonly traceId?: string;
  /** The cause in full. */
  readonly error?: string;
  readonly attributes: readonly (readonly [name: string, value: string])[];
  readonly headers: readonly (readonly [name: string, value: string])[];
  readonly body: Body;
}

export interface Body {
  readonly kind: "json" | "text" | "bytes";
  /** How it begins. Bytes are in hexadecimal. */
  readonly text: string;
  readonly isCut: boolean;
  /** Its size on the broker. */
  readonly bytes: number;
  readonly problem?: string;
}

/** It lacks `content` if there was no room to keep that. */
export interface MessageDetail {
  readonly parked: ParkedRow;
  readonly content?: MessageContent;
}

/** What a redrive or a purge would take. */
export interface Plan {
  readonly keys: readonly string[];
  readonly queues: readonly { queue: string; count: number }[];
  readonly warnings: readonly string[];
}

export interface RunProgress {
  readonly queue: string;
  /** Another reader has that queue. */
  readonly isWaiting: boolean;
  readonly examined: number;
  readonly total: number;
  /** How many have been redriven or purged, in all queues. */
  readonly done: number;
}

export interface Outcome {
  readonly done: number;
  /** How many of the chosen messages were not found. They have left, or another program holds them. */
  readonly gone: number;
  readonly wasCancelled: boolean;
  readonly problems: readonly string[];
}

/** The lines of the answer to a reading or a change. A change begins with the id that cancels it. */
export type RunLine =
  | { readonly id: string }
  | { readonly progress: RunProgress }
  | { readonly outcome: Outcome }
  | { readonly revision: number };

// Live

export interface LiveEvent {
  readonly key: string;
  readonly receivedAt: number;
  readonly routingKey: string;
  readonly source: string;
  readonly body: Body;
}

export type LiveLine =
  | { readonly watching: string; readonly caveat?: string }
  | { readonly event: LiveEvent }
  | { readonly dropped: number };

/** The answer to a request that fails, or the last line of one that fails after it has begun. */
export interface Failure {
  readonly error: string;
}
