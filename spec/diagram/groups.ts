import { entryOf } from "../maps.js";
import { matchesGlob } from "../text.js";

/** The services of each group, by the group's name. In a service's name, `*` stands for any text. */
export type GroupMap = Readonly<Record<string, readonly string[]>>;

/** A service's group, and what is left of its name without the prefix that it shares with that group. */
export interface Membership {
  readonly group: string;
  readonly short: string;
}

/** The group of each service that has one: by the map, or else by the words with which the names begin. */
export function groupServices(services: readonly string[], map?: GroupMap): Map<string, Membership> {
  return new Map(map ? byMap(services, map) : byPrefix(services, 1, services.length));
}

/** A name in full comes before a pattern, and an earlier pattern before a later one. */
function byMap(services: readonly string[], map: GroupMap): [string, Membership][] {
  const entries = Object.entries(map).flatMap(([group, names]) => names.map((name) => ({ name, group })));
  const named = new Map(entries.toReversed().map(({ name, group }) => [name, group]));
  const patterns = entries.filter(({ name }) => name.includes("*"));
  return services.flatMap((service) => {
    const group = named.get(service) ?? patterns.find(({ name }) => matchesGlob(name, service))?.group;
    return group === undefined ? [] : [[service, { group, short: service }]];
  });
}

/** Where a word ends: before punctuation, or before a capital, as in `OrderApi`. */
const wordEnd = /(?<=[^-_.:/\s])(?=[-_.:/\s])|(?<=[\p{Ll}\d])(?=\p{Lu})/u;
const leadingPunctuation = /^[-_.:/\s]+/;
const maxWords = 8;

/** A prefix that most of a system has, such as the company's, tells nothing apart. There the next word decides. */
function byPrefix(services: readonly string[], words: number, total: number): [string, Membership][] {
  const sharing = new Map<string, string[]>();
  for (const service of services) entryOf(sharing, service.split(wordEnd, words).join(""), () => []).push(service);
  return [...sharing].flatMap(([group, members]) => {
    if (members.length < 2) return [];
    if (members.length > total * (2 / 3)) return words < maxWords ? byPrefix(members, words + 1, total) : [];
    return members.map((service): [string, Membership] => [
      service,
      { group, short: service.slice(group.length).replace(leadingPunctuation, "") || service },
    ]);
  });
}
