import type { GroupMap } from "../../spec/diagram/groups.js";
import { matchesGlob, quote } from "../../spec/text.js";
import { WrongCall } from "../errors.js";
import { fileNamed } from "../input/files.js";
import { readJson } from "../input/json.js";
import { someOf } from "../suggestion.js";
import { complain } from "../terminal.js";

const form = 'Write each group with a list of its services, as in {"Sales": ["orders", "billing-*"]}.';

/**
 * Reads the file of `--groups`, or `-`. A name that fits no service is only a warning: the map may cover more files.
 *
 * @param services Nothing where they are not known yet.
 */
export async function readGroups(path: string, services: readonly string[] | undefined): Promise<GroupMap> {
  const file = fileNamed(path);
  const json = await readJson(file);
  if (typeof json !== "object" || json === null || Array.isArray(json)) {
    throw new WrongCall(`${file}: not a map of groups. ${form}`);
  }
  const groupsByName = new Map<string, string>();
  for (const [group, names] of Object.entries(json)) {
    if (!Array.isArray(names) || names.some((name) => typeof name !== "string")) {
      throw new WrongCall(`${file}: ${quote(group)} is not a list of names. ${form}`);
    }
    for (const name of names) {
      const other = groupsByName.get(name) ?? group;
      if (other !== group) {
        throw new WrongCall(`${file}: ${quote(name)} is in both ${quote(other)} and ${quote(group)}. Keep it in one.`);
      }
      groupsByName.set(name, group);
    }
  }
  if (!services) return json as GroupMap;
  const known = new Set(services);
  const unknown = [...groupsByName.keys()].filter(
    (name) => !(name.includes("*") ? services.some((service) => matchesGlob(name, service)) : known.has(name)),
  );
  if (unknown.length > 0) complain(`warning: ${file}: no service matches ${someOf(unknown)}.`);
  return json as GroupMap;
}
