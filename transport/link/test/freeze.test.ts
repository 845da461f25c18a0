import { describe } from "vitest";
import { type Bus, unique } from "../../../test/bus.js";
import { never, testsOnBus } from "../../../test/loop.js";
import { runProgram } from "../../../test/program.js";

const it = testsOnBus();

/** A function that stands still once it has been nudged, and makes a request and a publish in its next breath. */
async function thawing(bus: Bus, finished, url: string, standStill: string, warm = true) {
  const target = unique("billing");
  const billing = bus.service(target);
  const runs: unknown[] = [];
  billing.addServiceRequestConsumer("Ask", ({ payload }) => runs.push(payload) && "answer", {
    queue: { type: "classic" },
  });
  await billing.start();
  const source = `const service = connect({ stallTimeoutMs: ${never} });
    let losses = 0;
    service.on("disconnected", () => losses++);
    const [events, billing] = [service.addEventPublisher(), service.addServiceRequestPublisher("${target}")];
    const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
    await service.start();
    if (${warm}) await billing.request("Ask", "before");
    say("up");
    await nudged;
    ${standStill};
    const calls = [billing.request("Ask", "after"), events.publish("Tick", 1).then(() => "confirmed")];
    say({ results: await Promise.all(calls.map((call) => call.catch((error) => error.message))), losses });
    await service.close();`;
  const program = runProgram(finished, { url, serviceName: unique("function") }, source);
  return { ...program, runs };
}

const results = ["answer", "confirmed"];

describe.concurrent("a process that has stood still", () => {
  it("makes its first request on a new connection, if the broker has hung up", async ({
    bus,
    expect,
    onTestFinished,
  }) => {
    const { said, nudge, runs } = await thawing(bus, onTestFinished, `${bus.url}?heartbeat=1`, "block(5000)");
    await expect.poll(() => said).toEqual(["up"]);
    nudge();
    await expect.poll(() => said[1]).toEqual({ results, losses: 1 });
    expect(runs).toEqual(["before", "after"]);
  });

  it.for([
    ["a later request", true],
    ["its very first", false],
  ] as const)(
    "does so for %s where no close arrives, and only the wall clock has moved",
    async ([, warm], { bus, proxy, expect, onTestFinished }) => {
      const jump = "const { now } = Date; Date.now = () => now() + 600_000";
      const { said, nudge, runs } = await thawing(bus, onTestFinished, `${proxy.url}?heartbeat=60`, jump, warm);
      await expect.poll(() => said).toEqual(["up"]);
      proxy.stall();
      nudge();
      await expect.poll(() => said[1]).toEqual({ results, losses: 1 });
      expect(runs.filter((run) => run === "after")).toHaveLength(1);
    },
  );

  it("keeps its connection if the broker has", async ({ bus, expect, onTestFinished }) => {
    const { said, nudge } = await thawing(bus, onTestFinished, `${bus.url}?heartbeat=4`, "block(4100)");
    await expect.poll(() => said).toEqual(["up"]);
    nudge();
    await expect.poll(() => said[1]).toEqual({ results, losses: 0 });
  });
});
