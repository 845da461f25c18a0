import type { ParkedMessage } from "hopline";
import { matchRoutingKey } from "hopline/spec";
import { matchesGlob, quote } from "../../../spec/text.js";
import { WrongCall } from "../../errors.js";
import { likelyMeant, someOf } from "../../suggestion.js";
import { count } from "../../terminal.js";

/** Which messages a `dead` command is about: those with any of the values in each list that is given. */
export interface Selection {
  /** Whole ids, or their starts. */
  readonly id?: readonly string[];
  /** Types, or patterns. */
  readonly type?: readonly string[];
  readonly reason?: readonly string[];
  readonly since?: Date;
  readonly until?: Date;
  readonly limit?: number;
}

type Described = Pick<ParkedMessage, "id" | "type" | "reason" | "parkedAt">;

/** Those of hopline, its extensions and the broker. A handler can give any other. */
const knownReasons = [
  ...["attempts-exhausted", "permanent", "no-handler", "undecodable", "invalid-payload", "invalid-result"],
  ...["held-too-long", "headers-too-large", "orphaned", "no-id", "committed-early"],
  ...["redelivered-too-often", "unknown-content-type", "unknown-encoding", "unknown-schema", "too-large"],
  ...["not-encrypted", "unknown-key", "wrong-key", "forbidden"],
  ...["token-missing", "token-invalid", "token-mismatch", "token-expired", "token-revoked"],
  ...["rejected", "expired", "maxlen", "delivery_limit"],
];
/** Types and reasons may hold ids, and never repeat. */
const mostRemembered = 1000;

/** Whether any message is left out, other than by the limit. */
export function isFiltered({ id, type, reason, since, until }: Selection): boolean {
  return [id, type, reason, since, until].some((given) => given !== undefined);
}

/** Whether only the messages themselves can tell what was meant, or that it is misspelt. */
export function needsLook({ id, reason }: Selection): boolean {
  return id !== undefined || !!reason?.some((each) => !knownReasons.includes(each));
}

/** Whether the start of an id could be the whole id of a message that is gone. That of a UUID or the like could not. */
export function mayBeWhole(start: string, id: string): boolean {
  const isRandom = /^(?=.*[a-f-])[\da-f-]{20,}$/i.test(id) || /^[\dA-Z]{26}$/.test(id);
  if (isRandom && start.length >= 4) return false;
  return /\d$/.test(start) || /^[^\p{L}\d]/u.test(id.slice(start.length));
}

/** The period that was asked for, spelt out. Throws if no moment is in it. */
export function periodOf({ since, until }: Selection): string | undefined {
  const [from, to] = [since?.toISOString(), until?.toISOString()];
  if (since && until && since >= until) throw new WrongCall(`--since (${from}) must be earlier than --until (${to}).`);
  const bounds = [from && `since ${from}`, to && `before ${to}`].filter(Boolean);
  return bounds.length > 0 ? `Only messages parked ${bounds.join(" and ")}.` : undefined;
}

/** As a routing key matches a binding. A `*` within a word, as in `Order*`, stands for any characters. */
export function matchesType(pattern: string, type: string): boolean {
  return matchRoutingKey(pattern, type) || (/[^.]\*|\*[^.]/.test(pattern) && matchesGlob(pattern, type));
}

/** Tries messages against a selection, and keeps what it takes to tell afterwards what the selection meant. */
export class Selector {
  readonly #selection: Selection;
  readonly #isWholeId: boolean;
  readonly #reasons = new Set<string>();
  readonly #types = new Set<string>();
  /** The ids that were given and have been seen whole, whatever the other filters say of their messages. */
  readonly #wholeIds = new Set<string>();
  readonly #matchedIds = new Set<string>();
  #undated = 0;

  /** @param ids With `"starts"`, the matches are candidates until {@link wholeIds} has chosen among them. */
  constructor(selection: Selection, ids: "whole" | "starts") {
    this.#selection = selection;
    this.#isWholeId = ids === "whole";
  }

  matches({ id, type, reason, parkedAt }: Described): boolean {
    const { id: ids, type: types, reason: reasons, since, until } = this.#selection;
    if (reason && (this.#reasons.size < mostRemembered || reasons?.includes(reason))) this.#reasons.add(reason);
    if (type && this.#types.size < mostRemembered) this.#types.add(type);
    if (ids?.includes(id)) this.#wholeIds.add(id);
    else if (ids && (this.#isWholeId || !ids.some((start) => id.startsWith(start)))) return false;
    if (reasons?.includes(reason) === false || types?.some((each) => matchesType(each, type)) === false) return false;
    if (since || until) {
      const time = Date.parse(parkedAt);
      if (Number.isNaN(time)) this.#undated++;
      if (Number.isNaN(time) || (since && time < since.getTime()) || (until && time >= until.getTime())) return false;
    }
    if (ids) this.#matchedIds.add(id);
    return true;
  }

  /** The id that each given one stands for. Throws if one is the start of several, and not itself an id. */
  wholeIds(): Map<string, string> {
    const meant = (this.#selection.id ?? []).map((given): [string, string] => {
      const ids = this.#wholeIds.has(given) ? [] : [...this.#matchedIds].filter((id) => id.startsWith(given));
      if (ids.length <= 1) return [given, ids[0] ?? given];
      throw new WrongCall(`${quote(given)} is the start of ${ids.length} ids: ${someOf(ids)}. Give more of it.`);
    });
    return new Map(meant);
  }

  /** Throws if a reason is none that exists, and resembles one that does. Call it only once all messages have been tried. */
  checkReasons(): void {
    for (const reason of this.#strangeReasons()) {
      const meant = likelyMeant(reason, [...this.#reasons, ...knownReasons]);
      if (meant)
        throw new WrongCall(`No message is parked for the reason ${quote(reason)}. Did you mean ${quote(meant)}?`);
    }
  }

  /** What may have been left out against the caller's wish. */
  remarks(hasSeenAll: boolean): string[] {
    const remarks: string[] = [];
    if (this.#undated > 0)
      remarks.push(`--since and --until leave out ${count(this.#undated, "message")} with no time of parking.`);
    if (!hasSeenAll) return remarks;
    for (const reason of this.#reasons.size > 0 ? this.#strangeReasons() : [])
      remarks.push(`No message has the reason ${quote(reason)}. Those there have ${someOf(this.#reasons)}.`);
    const types = this.#types.size < mostRemembered ? [...this.#types] : [];
    for (const pattern of this.#selection.type ?? []) {
      if (types.length === 0 || types.some((type) => matchesType(pattern, type))) continue;
      const meant = likelyMeant(pattern, types);
      const advice = meant ? `Did you mean ${quote(meant)}?` : `Those there have ${someOf(types)}.`;
      remarks.push(`No message has the type ${quote(pattern)}. ${advice}`);
    }
    return remarks;
  }

  #strangeReasons(): string[] {
    return (this.#selection.reason ?? []).filter((each) => !knownReasons.includes(each) && !this.#reasons.has(each));
  }
}
