import type { Path } from "../payloads/demands.js";
import type { Mismatch } from "../payloads/mismatches.js";
import { isSmallerThan, preview } from "../payloads/preview.js";
import { either } from "../payloads/wants.js";
import { typeOf } from "../schema/rules.js";
import { quote } from "../text.js";
import type { FindingCode, Problem } from "./finding.js";

type Proven = Exclude<Mismatch, { extent: "unknown" }>;

/** Who sends the payload, under which key, and whether it is that request's result. */
export interface Sent {
  readonly sender: string;
  readonly key: string;
  readonly isResult: boolean;
}

const errorCodes: Record<Proven["kind"], FindingCode> = {
  missing: "schema-missing-field",
  extra: "schema-extra-field",
  type: "schema-type-mismatch",
  value: "schema-value-mismatch",
};

const maxExampleLength = 100_000;

/** Puts a mismatch into words, as a problem of the reader. */
export function payloadProblem(mismatch: Mismatch, { sender, key, isResult }: Sent): Problem {
  const who = quote(sender);
  const payload = isResult ? `the result of ${quote(key)}` : quote(key);
  const placeOf = (path: Path): string => (path.length > 0 ? `field ${quote(fieldAt(path))} of ${payload}` : payload);
  const { path } = mismatch;
  const place = path.at(-1) === "*" ? `any other field in ${placeOf(path.slice(0, -1))}` : placeOf(path);
  const about = { sender, routingKey: key, field: fieldAt(path) };
  if (mismatch.extent === "unknown") {
    return {
      code: "schema-uncertain",
      message: `may refuse ${place} from ${who}, but that is uncertain: hopline cannot work out ${mismatch.about}`,
      fix: "Share the contract, or compare the two schemas yourself and accept this finding.",
      ...about,
    };
  }
  const { extent, kind, example } = mismatch;
  const [fault, fix] = inWords(mismatch, place, who);
  const shown = { ...about, ...(isSmallerThan(example, maxExampleLength) && { example }) };
  if (extent === "unlisted") {
    return {
      code: "schema-unlisted-field",
      message: `${fault}, since its schema allows fields that it does not list. Example: ${preview(example)}`,
      fix: `Make the schema of ${who} strict, or ${path.includes("*") ? "allow unknown fields here" : "list the field in it"}.`,
      ...shown,
    };
  }
  const code = extent === "all" ? errorCodes[kind] : "schema-partly-refused";
  return { code, message: `${fault}. Example: ${preview(example)}`, fix, ...shown };
}

function inWords({ kind, extent, wants, value }: Proven, place: string, who: string): [fault: string, fix: string] {
  const sends = extent === "all" ? "sends" : "may send";
  switch (kind) {
    case "missing":
      return [
        `requires ${place}, which ${who} ${extent === "all" ? "does not send" : "may leave out"}`,
        `Require the field in the schema of ${who}, or make it optional here.`,
      ];
    case "extra":
      return [`refuses ${place}, which ${who} ${sends}`, `Allow it here, and deploy that before ${who} sends it.`];
    case "type":
      return [
        `reads ${place} as ${either(wants.map(quote))}, but ${who} ${sends} ${quote(typeOf(value))}`,
        "Give it one type in both schemas; sharing the contract keeps them in step.",
      ];
    case "value":
      return [
        `needs ${place} to be ${either(wants)}, but ${who} ${sends} ${preview(value)}`,
        `Widen the schema here, and deploy that first; or narrow the schema of ${who}.`,
      ];
  }
}

/** A path as people write it, such as `lines[].price`. */
function fieldAt(path: Path): string {
  return path.map((step, index) => (index === 0 || /^\[\d*\]$/.test(step) ? step : `.${step}`)).join("");
}
