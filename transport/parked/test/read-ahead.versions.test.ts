import { createHash, randomBytes } from "node:crypto";
import fc from "fast-check";
import { expect } from "vitest";
import { unique } from "../../../test/bus.js";
import { range, testsOnBus } from "../../../test/loop.js";
import { runProgram } from "../../../test/program.js";
import { batchBytes, nextBatch } from "../read-ahead.js";

const it = testsOnBus();

it("a run holds few large messages at a time, even behind small ones, and keeps their order and bytes", async ({
  bus,
  onTestFinished,
}) => {
  const [queue, channel, large] = [unique("jobs"), await bus.raw(), randomBytes(2 ** 19)];
  await channel.assertQueue(queue);
  await channel.assertQueue(`${queue}.dead`, { arguments: { "x-queue-type": "quorum" } });
  for (const n of range(150)) {
    const headers = { "ce-id": `${n}`, wide: { "!": "long", value: n } };
    channel.sendToQueue(`${queue}.dead`, n < 10 ? Buffer.from("1") : large, { headers });
    if (n % 20 === 9) await channel.waitForConfirms();
  }
  await channel.waitForConfirms();
  const { said, ended } = runProgram(
    onTestFinished,
    { url: bus.url, queue },
    `const { createHash } = await import("node:crypto");
    const [ids, hashes] = [[], new Set()];
    let most = 0;
    const onProgress = ({ examined }) => {
      if (examined % 20 !== 11) return;
      // The second waits for the first to free its buffers.
      gc(), gc();
      most = Math.max(most, process.memoryUsage().arrayBuffers);
    };
    await hopline.redriveParked({ ...given, filter: { id: "100" }, onProgress });
    await hopline.browseParked({ ...given, onProgress }, ({ id, body, headers }) => {
      ids.push(Number(id) === headers.wide ? headers.wide : -1);
      if (body.length > 1) hashes.add(createHash("sha256").update(body).digest("hex"));
    });
    say({ ids, hashes: [...hashes], most });`,
  );
  expect(await ended).toEqual({ code: 0, stderr: "" });
  expect(said).toMatchObject([
    { ids: range(150).filter((n) => n !== 100), hashes: [createHash("sha256").update(large).digest("hex")] },
  ]);
  // The queue holds nine batches' worth. In memory are two of read-ahead, the group at work, at times the one before it,
  // and some buffers of the process's own.
  expect(said[0].most).toBeLessThan(5.5 * batchBytes);
  expect((await bus.drain(queue)).map(({ content }) => content.equals(large))).toEqual([true]);
});

it("batches stay within their bytes, unless the channels would not last", () => {
  const sizes = [
    fc.integer({ min: 1, max: 2 ** 24 }),
    fc.integer({ min: 1, max: 5000 }),
    fc.constantFrom(16, 2047),
  ] as const;
  const property = fc.property(...sizes, (bytes, total, most) => {
    let [held, messages] = [0, 0];
    for (let left = total; left > 0; left -= messages, held++) {
      messages = nextBatch({ messages, bytes: messages * bytes }, left, { held, most });
      const isFree = held > 0 && held < most / 2 - 1;
      if (messages < 1 || (isFree && messages > 1 && messages * bytes > batchBytes))
        expect.fail(`${messages} at ${held}`);
    }
    expect(held).toBeLessThan(most);
  });
  fc.assert(property, { seed: 15, numRuns: 200 });
});
