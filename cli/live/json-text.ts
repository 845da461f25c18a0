import { writeJson } from "../input/json-layout.js";

const maxDepth = 200;
/** Indenting tiny values at a great depth makes them hundreds of times as long. */
const maxGrowth = { times: 4, bytes: 2 ** 20 };

/**
 * Valid JSON on one line, or indented by the given spaces unless that would make it huge. Only white space changes.
 * Gives nothing for JSON that is nested too deeply to show.
 */
export function layOutJson(text: string, indent = ""): string | undefined {
  const json = Buffer.from(text);
  const { bytes, depth } = writeJson(json, indent.length);
  if (depth > maxDepth) return undefined;
  const indents = indent !== "" && bytes <= maxGrowth.times * json.length + maxGrowth.bytes;
  const target = indents ? Buffer.alloc(bytes) : json;
  return target.toString("utf8", 0, writeJson(json, indents ? indent.length : 0, target).bytes);
}
