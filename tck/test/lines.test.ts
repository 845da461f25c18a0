import { PassThrough, Readable } from "node:stream";
import { readLines } from "hopline/tck";
import { expect, it } from "vitest";

async function linesIn(chunks: Iterable<string | Buffer> | AsyncIterable<string>, limit?: number) {
  const lines = [];
  for await (const line of readLines(Readable.from(chunks), limit)) lines.push(line);
  return lines;
}

it("ends a line at a line feed or at the stream's end, and leaves out blank ones", async () => {
  expect(await linesIn(["a\u2028b\u2029c\rd", "e\n\n \nf\ng"])).toEqual(["a\u2028b\u2029c\rde", "f", "g"]);
});

it("joins a character that two chunks share", async () => {
  expect(await linesIn([Buffer.of(0xc3), Buffer.of(0xa9, 0x0a)])).toEqual(["é"]);
});

it("hands over a long line whole, or in pieces if there is a limit", async () => {
  const chunks = ["abc", "def", "ghi", "j\nk"];
  expect(await linesIn(chunks)).toEqual(["abcdefghij", "k"]);
  expect(await linesIn(chunks, 4)).toEqual(["abcdef", "ghij", "k"]);
});

it("ends when the stream breaks, without the line that was cut off", async () => {
  const stream = new PassThrough();
  const lines = readLines(stream);
  stream.write("a\nb");
  expect(await lines.next()).toEqual({ done: false, value: "a" });
  stream.destroy(new Error("EPIPE"));
  expect(await lines.next()).toEqual({ done: true, value: undefined });
});

it("leaves in the stream what has not been asked for", async () => {
  const stream = new PassThrough();
  const lines = readLines(stream);
  stream.write("a\n");
  await lines.next();
  stream.write("b\n");
  await new Promise(setImmediate);
  expect(stream.readableLength).toBe(2);
});
