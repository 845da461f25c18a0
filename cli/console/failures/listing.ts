import { entryOf } from "../../../spec/maps.js";
import { quote } from "../../../spec/text.js";
import { reasonOf } from "../../errors.js";
import { summarize } from "../../live/dead/errors-summary.js";
import { matchesType } from "../../live/dead/selection.js";
import { readMoment } from "../../live/dead/times.js";
import type { FailureFilter, FailureGroup, Failures, ParkedPage } from "../api.js";
import { Refusal } from "../http/refusal.js";
import { type Entry, rowOf } from "./entry.js";
import type { Readings } from "./readings.js";

const mostGroups = 200;
const mostReasons = 100;
const typesShown = 5;
const pageSize = 50;
const longestFilter = 1000;

/** The filter in a query. A blank field is none. */
export function filterIn(query: URLSearchParams): FailureFilter {
  const field = (name: keyof FailureFilter): string | undefined => {
    const value = query.get(name) || undefined;
    if (value && value.length > longestFilter) throw new Refusal(400, `The filter ${name} is too long.`);
    return value;
  };
  const asOf = field("asOf");
  if (asOf && !/^\d+$/.test(asOf)) throw new Refusal(400, "asOf must be a revision.");
  return {
    ...{ service: field("service"), reason: field("reason"), group: field("group"), asOf },
    ...{ type: field("type")?.trim(), since: field("since")?.trim(), text: field("text")?.trim() },
  };
}

/** Queue by queue, each oldest first. */
export function select(readings: Readings, filter: FailureFilter): Entry[] {
  const { service, type, reason, group, since, asOf = readings.revision } = filter;
  const text = filter.text?.toLowerCase();
  const from = since ? momentOf(since) : undefined;
  const typeMatches = new Map<string, boolean>();
  const matches = (entry: Entry): boolean =>
    entry.firstReadIn <= Number(asOf) &&
    (!group || entry.group === group) &&
    (!reason || entry.reason === reason) &&
    (!type || entryOf(typeMatches, entry.type, () => matchesType(type, entry.type))) &&
    (from === undefined || Date.parse(entry.parkedAt) >= from) &&
    (!text || entry.id.toLowerCase().includes(text) || entry.error.toLowerCase().includes(text));
  return readings.all.flatMap(({ rows, entries }) =>
    [...entries.values()].filter(
      (entry) => (!service || rows.includes(service) || entry.service === service) && matches(entry),
    ),
  );
}

export function failuresIn(readings: Readings, filter: FailureFilter): Failures {
  const matched = select(readings, { ...filter, group: undefined });
  const byGroup = new Map<string, Entry[]>();
  for (const entry of matched) entryOf(byGroup, entry.group, () => []).push(entry);
  const largest = [...byGroup.values()].sort((a, b) => b.length - a.length).slice(0, mostGroups);
  const known = select(readings, { asOf: filter.asOf });
  const reasons = new Set(known.map(({ reason }) => reason));
  return {
    revision: readings.revision,
    readings: readings.all.map(({ entries, rows: _, ...state }) => ({ ...state, listed: entries.size })),
    reasons: [...reasons].slice(0, mostReasons).sort(),
    matched: matched.length,
    newer: readings.all.reduce((sum, { entries }) => sum + entries.size, 0) - known.length,
    groups: largest.flatMap(groupOf),
    groupCount: byGroup.size,
  };
}

/** An offset past the end, as after a purge, gives the last page. */
export function pageOf(readings: Readings, filter: FailureFilter, wanted: number): ParkedPage {
  const entries = select(readings, filter);
  const page = Math.min(Math.floor(wanted / pageSize), Math.ceil(entries.length / pageSize) - 1);
  const offset = page > 0 ? page * pageSize : 0;
  return {
    total: entries.length,
    offset,
    size: pageSize,
    messages: entries.slice(offset, offset + pageSize).map(rowOf),
  };
}

function groupOf(entries: readonly Entry[]): FailureGroup[] {
  const { group: id, service } = entries[0] as Entry;
  return summarize(entries, () => id).map((group) => ({
    ...group,
    id,
    service,
    types: group.types.slice(0, typesShown),
  }));
}

function momentOf(typed: string): number {
  try {
    return readMoment(typed, Date.now()).getTime();
  } catch (error) {
    throw new Refusal(400, `${quote(typed)} is no time. ${reasonOf(error)}`);
  }
}
