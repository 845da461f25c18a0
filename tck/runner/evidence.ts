import { inspect, stripVTControlCharacters } from "node:util";
import type { Blame, Excuse, Mismatch } from "./failures.js";

/** The five phases of a scenario from a file. The other scenarios go from `setup` to `probes`. */
export type Phase = "setup" | "topology" | "broker" | "delivery" | "probes" | "teardown";

export interface Failure {
  phase: Phase;
  /** What the runner looked at. */
  subject: string;
  expected: string;
  actual: string;
  /** Whose fault it is. A run always sets it, and a report without it is read as blaming the transport. */
  blame?: Blame;
  /** Why the fault is the adapter's, or why the kit cannot tell. */
  blameReason?: string;
  /** The last lines that the adapter wrote during the scenario. Only a scenario's first failure has them. */
  log: string[];
}

const LONGEST = 2_000;

/** Makes an adapter's text fit for a report: of bounded length, with no password and no control character. */
export function forReport(text: string): string {
  const clean = stripVTControlCharacters(text)
    .replace(/(:\/\/[^\s:/@]*:)[^\s/]*@/g, "$1***@")
    .replace(/[^\P{Cc}\n\t]|\p{Cs}|[\uFFFE\uFFFF]/gu, "\uFFFD");
  return clean.length > LONGEST ? `${clean.slice(0, LONGEST).replace(/\p{Cs}$/u, "")}…` : clean;
}

/** As {@link forReport}, with whatever could end the line or reorder it spelt as in a JSON string. */
export function oneLine(text: string): string {
  const spell = (character: string): string =>
    character < " "
      ? JSON.stringify(character).slice(1, -1)
      : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return forReport(text.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, spell));
}

export function describeFailure({ message, expected, actual }: Mismatch, phase: Phase, excuse?: Excuse): Failure {
  return {
    phase,
    subject: oneLine(message),
    expected: show(expected),
    actual: show(actual),
    blame: excuse?.blame ?? "transport",
    ...(excuse && { blameReason: oneLine(excuse.reason) }),
    log: [],
  };
}

function show(value: unknown): string {
  const options = { depth: 6, breakLength: 100, maxStringLength: 300, maxArrayLength: 30 };
  return forReport(typeof value === "string" ? value : inspect(value, options));
}
