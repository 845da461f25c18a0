import { printable } from "../spec/text.js";

/** Text that may go without quotes, unless it is `typed`. */
const plain = /^[A-Za-z$][\w$./-]*(?: [\w$./-]+)*$/;
/** What some reader of YAML 1.1 or 1.2 takes for a boolean, a null or a number, although it begins with a letter. */
const typed = /^(?:y|n|yes|no|on|off|true|false|null|e-?\d+)$/i;
/** Readers look no further than 1,024 characters for the colon behind a key. */
const maxKeyLength = 1000;

/** What `JSON.stringify` would write, as YAML that means the same in versions 1.1 and 1.2, and is safe to show. */
export function toYaml(value: unknown): string {
  const lines: string[] = [];
  write(JSON.parse(JSON.stringify(value)), "", "", lines);
  return `${lines.join("\n")}\n`;
}

/** The first line begins with `lead`, which holds the dashes of lists that begin here too, and the others with `indent`. */
function write(value: unknown, lead: string, indent: string, lines: string[]): void {
  if (!isFilled(value)) {
    lines.push(lead + scalar(value));
    return;
  }
  const deeper = `${indent}  `;
  for (const [index, [name, each]] of Object.entries(value).entries()) {
    const start = index === 0 ? lead : indent;
    if (Array.isArray(value)) {
      write(each, `${start}- `, deeper, lines);
      continue;
    }
    const key = scalar(name);
    const head = key.length > maxKeyLength ? `${start}? ${key}\n${indent}:` : `${start}${key}:`;
    if (isFilled(each)) lines.push(head);
    write(each, isFilled(each) ? deeper : `${head} `, deeper, lines);
  }
}

function isFilled(value: unknown): value is object {
  return typeof value === "object" && value !== null && Object.keys(value).length > 0;
}

function scalar(value: unknown): string {
  // YAML 1.1 reads an exponent only behind a fraction.
  if (typeof value === "number") return String(value).replace(/^(-?\d)e/, "$1.0e");
  if (typeof value === "string" && plain.test(value) && !typed.test(value)) return value;
  return printable(JSON.stringify(value)).replaceAll("\ufeff", "\\ufeff");
}
