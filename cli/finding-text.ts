import type { Finding } from "hopline/spec";
import { printable } from "../spec/text.js";
import { paint } from "./terminal.js";

/** What the findings of `check` and of `drift` have in common. */
type Shown = Pick<Finding, "severity" | "service" | "message" | "fix"> & { readonly code: string };

/** Three lines, and a blank one. */
export function findingText(finding: Shown): string {
  const { severity, code, fix } = finding;
  const heading = `${paint(severity === "error" ? "red" : "yellow", severity)} ${code}`;
  return `${heading}\n  ${printable(sentenceOf(finding))}\n  ${paint("dim", fix)}\n\n`;
}

export function sentenceOf({ service, message }: Shown): string {
  return service ? `service ${JSON.stringify(service)}: ${message}` : message;
}
