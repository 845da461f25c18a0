import { printable } from "../../spec/text.js";
import { codeOf, show, truncate } from "./thrown.js";

/** An error, or one of its causes, as far as that can be read. */
interface Cause {
  /** Its name, and its code if it has one. */
  readonly title: string;
  readonly message: string;
  readonly frames: readonly string[];
}

const mostCauses = 50;
const mostFrames = 50;
const longestMessage = 1000;

/** The messages of an error and of its causes, in at most 1,000 characters. The last cause is never cut off. */
export function reasonOf(error: Error): string {
  const texts: string[] = [];
  for (const { title, message } of causesOf(error)) {
    // Many an error repeats its cause's message in its own.
    if (!texts.some((text) => text.includes(message || title))) texts.push(message || title);
  }
  if (texts.join(": ").length <= longestMessage) return texts.join(": ");
  if (texts.length > 5) texts.splice(3, texts.length - 4, "…");
  const share = Math.floor((longestMessage + 2) / texts.length) - 2;
  return texts.map((text) => truncate(text, share)).join(": ");
}

/** The stacks of an error and of its causes. Each line is printable, so no message can forge another. */
export function stackOf(error: Error): string {
  const stacks = causesOf(error).map(({ title, message, frames }) =>
    [message ? `${title}: ${message}` : title, ...frames].map(printable).join("\n    "),
  );
  return stacks.join("\nCaused by: ");
}

/** The error, and then its `cause` and an `AggregateError`'s `errors`, with theirs. */
function causesOf(error: Error): Cause[] {
  const causes: Cause[] = [];
  // A set visits what is added meanwhile, and ends a chain that leads back to itself.
  const values = new Set<unknown>([error]);
  for (const value of values) {
    if (causes.length === mostCauses) break;
    const cause = describe(value);
    // One that only stands for a thrown value has nothing to add to it.
    if (causes.at(-1)?.message !== cause.message || cause.frames.length > 0) causes.push(cause);
    const errors = member(value, "errors");
    const members = member(value, "name") === "AggregateError" && Array.isArray(errors) ? errors : [];
    for (const next of [member(value, "cause"), ...members.slice(0, mostCauses)]) {
      if (next !== undefined && next !== null && values.size < 2 * mostCauses) values.add(next);
    }
  }
  return causes;
}

function describe(value: unknown): Cause {
  const [name, message, stack] = ["name", "message", "stack"].map((key) => member(value, key));
  const code = codeOf(value as Error);
  const text = typeof message === "string" ? message : typeof value === "string" ? value : shown(value);
  const belowMessage = typeof stack === "string" ? stack.replace(text, "") : "";
  return {
    title: truncate(`${typeof name === "string" ? name : "Error"}${code === undefined ? "" : ` [${code}]`}`, 200),
    message: truncate(text, longestMessage),
    frames: (belowMessage.match(/^ +at .{1,500}/gm) ?? []).slice(0, mostFrames).map((frame) => frame.trim()),
  };
}

function member(value: unknown, key: string): unknown {
  try {
    return (value as Record<string, unknown>)[key];
  } catch {
    return undefined;
  }
}

function shown(value: unknown): string {
  try {
    return show(value);
  } catch {
    return "A value that cannot be read";
  }
}
