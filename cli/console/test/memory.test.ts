import { expect, it } from "vitest";
import { ownBus } from "../../../test/bus.js";
import { range } from "../../../test/loop.js";
import { onEvents, park } from "../../test/parked.js";
import { consoleOn } from "./rig.js";

const tellPeak = "process.on('exit',()=>console.log(process.resourceUsage().maxRSS))";

it("reads and purges 20,000 parked messages within 250 MB", { timeout: 180_000 }, async () => {
  const bus = await ownBus();
  const body = JSON.stringify("x".repeat(1000));
  await park(
    bus,
    onEvents("billing"),
    range(20_000).map((n) => ({ id: `order-${n}`, body, error: `order ${n} ${"is late ".repeat(50)}` })),
  );
  const env = { NODE_OPTIONS: `--import data:text/javascript,${tellPeak}` };
  const { api, child, ended } = await consoleOn(bus, ["--allow-writes"], { env });
  await expect.poll(() => api("overview")).toMatchObject({ totals: { parked: 20_000 } });
  for (const _ of range(2)) await api("failures/read", {});
  const { groups, revision } = await api("failures");
  expect(groups).toMatchObject([{ count: 20_000 }]);
  const { keys } = await api(`changes/plan?group=${groups[0].id}&asOf=${revision}`, { deed: "purge" });
  expect((await api("changes", { deed: "purge", keys })).outcome.done).toBe(20_000);

  child.kill("SIGINT");
  const peakBytes = 1024 * Number((await ended).stdout.split("\n")[1]);
  expect(peakBytes).toBeLessThan(250e6);
});
