import { redriveParked } from "hopline";
import { describe } from "vitest";
import { failing, subscriber } from "../../../test/failing.js";
import { testsOnBus } from "../../../test/loop.js";

const it = testsOnBus();

describe.concurrent("under legacySupport", () => {
  it.for([
    ["the delay ladder", {}],
    ["a retry in place", { orderBy: () => 1 }],
  ])("a message keeps its id and its time through %s, parking and a redrive", async ([, options], { bus, expect }) => {
    const service = await subscriber(bus, failing, { ...options, retry: { delaysMs: [0] } }, { legacySupport: true });
    const raw = await bus.raw();
    for (const properties of [{}, {}, { messageId: "its-own" }])
      raw.publish(service.exchange, "Old", Buffer.from("1"), properties);
    await expect.poll(() => service.parked).toHaveLength(3);
    const ids = (await service.listParked()).map(({ id }) => id);
    await redriveParked({ url: bus.url, queue: service.queue });
    await expect.poll(() => service.parked).toHaveLength(6);

    const seen = service.runs.map(({ event }) => `${event.id} ${event.timestamp}`);
    expect([seen.length, new Set(seen).size]).toEqual([12, 3]);
    expect(new Set(service.runs.map(({ event }) => event.id))).toEqual(new Set(ids));
    expect(ids).toContain("its-own");
  });
});
