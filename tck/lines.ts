import { StringDecoder } from "node:string_decoder";

/**
 * The lines of a stream that are not blank, read no faster than they are taken. Only a line feed ends one: from
 * Node.js 24, `readline` also ends one at U+2028 and U+2029, which JSON may hold.
 *
 * @param limit Once a line has grown past so many characters it comes in pieces, so that memory stays bounded.
 * Default: none.
 */
export async function* readLines(
  stream: AsyncIterable<Uint8Array | string>,
  limit = Number.POSITIVE_INFINITY,
): AsyncGenerator<string, void, void> {
  const decoder = new StringDecoder();
  let open = "";
  try {
    for await (const chunk of stream) {
      const lines = decoder.write(chunk).split("\n");
      lines[0] = open + lines[0];
      open = (lines.at(-1) as string).length > limit ? "" : (lines.pop() as string);
      yield* lines.filter((line) => line.trim() !== "");
    }
  } catch {
    // A broken stream means that the other side is gone, in the middle of a line or not.
    return;
  }
  open += decoder.end();
  if (open.trim() !== "") yield open;
}
