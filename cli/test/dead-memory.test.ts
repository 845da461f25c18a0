import { gzipSync } from "node:zlib";
import { describe } from "vitest";
import { unique } from "../../test/bus.js";
import { range, testsOnBus } from "../../test/loop.js";
import { run } from "./live.js";
import { park } from "./parked.js";

const it = testsOnBus();
const smallHeap = { env: { NODE_OPTIONS: "--max-old-space-size=48" } };
/** Parsed, these 3 MB take more than that heap. */
const crowded = `[${"{},".repeat(1e6)}7]`;

describe.concurrent("dead show never holds a body parsed, or all its output", { timeout: 120_000 }, () => {
  it("for a large message, in either mode", async ({ bus, expect }) => {
    const queue = unique("jobs");
    const structured = { contentType: "application/cloudevents+json" };
    const body = `{"data":${crowded},"source":"[shop\\"]"}`;
    await park(bus, queue, [
      { id: "1", body: crowded },
      { id: "2", body, properties: structured },
    ]);
    const { code, stdout } = await run(bus, ["dead", "show", queue, "--limit", "2", "--json"], smallHeap);
    expect(code).toBe(0);
    const [first, second] = JSON.parse(stdout);
    expect([first.payload.length, first.body === crowded, second.source]).toEqual([1e6 + 1, true, '[shop"]']);
  });

  it("for many that are compressed", async ({ bus, expect }) => {
    const queue = unique("jobs");
    const body = gzipSync(JSON.stringify("x".repeat(2e6)));
    await park(
      bus,
      queue,
      range(30).map((n) => ({ id: `${n}`, body, properties: { contentEncoding: "gzip" } })),
    );
    const { code, stdout } = await run(bus, ["dead", "show", queue, "--limit", "30"], smallHeap);
    expect([code, stdout.split("\n").filter((line) => line.length === 2e6 + 4).length]).toEqual([0, 30]);
  });
});
