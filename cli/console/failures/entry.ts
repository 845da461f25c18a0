import type { ParkedMessage } from "hopline";
import { entryOf } from "../../../spec/maps.js";
import { kindOfFailure } from "../../live/dead/errors-summary.js";
import type { ParkedRow } from "../api.js";
import { shown } from "../http/call.js";
import { cut } from "../message-content.js";
import { shortHash } from "./fingerprint.js";

/** A parked message, as a reading found it. Its texts are as the page shows them, since filters come from there. */
export interface Entry extends ParkedRow {
  readonly deadQueue: string;
  readonly group: string;
  /** The revision in which it was first listed. Until then it is 0. */
  firstReadIn: number;
}

const longest = { error: 200, errorCompared: 1000, name: 255, other: 120 };

/**
 * Makes the entries of one reading. Those share the texts that they have in common, which are most.
 *
 * @param rows The first is the service of a message that does not say who parked it.
 */
export function entryMaker(deadQueue: string, rows: readonly string[]): (message: ParkedMessage, key: string) => Entry {
  const texts = new Map<string, string>();
  const shared = (text: string): string => entryOf(texts, text, () => text);
  const name = (text: string): string => shared(shown(cut(text, longest.name)));
  const other = (text: string): string => shown(cut(text, longest.other));
  return (message, key) => {
    const service = name(message.parkedBy) || (rows[0] ?? "");
    const reason = name(message.reason);
    const kind = kindOfFailure({ reason, error: message.errorMessage.slice(0, longest.errorCompared) });
    return {
      key,
      deadQueue,
      firstReadIn: 0,
      group: shared(shortHash(JSON.stringify([service, kind]))),
      service,
      queue: name(message.queue),
      id: other(message.id),
      type: name(message.type),
      source: shared(other(message.source)),
      exchange: name(message.exchange),
      routingKey: name(message.routingKey),
      reason,
      error: shared(shown(cut(message.errorMessage, longest.error))),
      attempts: message.attempts,
      parkedAt: other(message.parkedAt),
      redrives: message.redrives,
      redrivenAt: other(message.redrivenAt),
    };
  };
}

export function rowOf({ deadQueue: _queue, group: _group, firstReadIn: _revision, ...row }: Entry): ParkedRow {
  return row;
}
