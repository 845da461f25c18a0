import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { Emitter } from "../../base/emitter.js";
import { Watchdog } from "../watchdog.js";

/** A watchdog with a patience of ten ticks, and the ticks at which it told or did something. */
function rig() {
  const logger = { debug() {}, info() {}, warn() {}, error() {} };
  const events = new Emitter(logger, ["stalled", "unstalled"]);
  const told = { stalled: [], unstalled: [], left: [] };
  let now = 0;
  for (const name of ["stalled", "unstalled"]) events.on(name, () => told[name].push(now));
  const link = { isUsable: true, address: { label: "node" }, leave: () => told.left.push(now) };
  const watchdog = new Watchdog({ stallTimeoutMs: 10, links: { publisher: link, consumer: link }, logger, events });
  const part = (wait?, role = "publisher") => {
    const state = { progress: 0, wait };
    const check = { role, subject: "It", progress: () => state.progress, wait: () => state.wait };
    return Object.assign(state, { remove: watchdog.add(check) });
  };
  const run = (ticks, before = () => {}) => {
    for (const end = now + ticks; now < end; now++) {
      before();
      watchdog.tick(1);
    }
  };
  return { watchdog, link, told, part, run };
}

describe("the watchdog", () => {
  it("calls a part stalled exactly when it has waited for its patience without progress", () => {
    const tick = fc.record({
      waits: fc.integer({ min: 0, max: 15 }).map(Boolean),
      progresses: fc.integer({ min: 0, max: 15 }).map((n) => n === 0),
    });
    let stalls = 0;
    const property = fc.property(fc.array(tick, { minLength: 60, maxLength: 60 }), (ticks) => {
      const { watchdog, told, part, run } = rig();
      const state = part();
      for (const [index, { waits, progresses }] of ticks.entries()) {
        state.wait = waits ? { why: "no reason" } : undefined;
        if (progresses) state.progress++;
        run(1);
        const recent = ticks.slice(Math.max(0, index - 10), index + 1);
        const isStalled = index >= 10 && recent.every((each, at) => each.waits && (at === 0 || !each.progresses));
        expect(watchdog.stalls.length).toBe(isStalled ? 1 : 0);
        expect(told.stalled.length - told.unstalled.length).toBe(watchdog.stalls.length);
      }
      stalls += told.stalled.length;
    });
    fc.assert(property, { seed: 1, numRuns: 100 });
    expect(stalls).toBeGreaterThan(20);
  });

  it("does not count the time in which the link is down or blocked, nor end a stall for it", () => {
    const { link, told, part, run } = rig();
    part({ why: "no confirm" });
    link.isUsable = false;
    run(50);
    link.isUsable = true;
    run(15);
    link.isUsable = false;
    run(50);
    expect(told).toEqual({ stalled: [59], unstalled: [], left: [] });
  });

  it("leaves a node that is to blame, and waits twice as long on each next one", () => {
    const { told, part, run } = rig();
    part({ why: "no confirm", suspectsNode: true });
    run(100);
    expect(told).toEqual({ stalled: [10], unstalled: [], left: [10, 30, 70] });
  });

  it("keeps a connection longer while it serves others", () => {
    const { told, part, run } = rig();
    part({ why: "no confirm", suspectsNode: true });
    const busy = part();
    run(40, () => busy.progress++);
    expect(told).toEqual({ stalled: [10], unstalled: [], left: [30] });
  });

  it.each([
    ["idle", [10, 10]],
    ["busy", [10]],
  ])("takes the publishers along from a consumer's node only if they are idle: %s", (publishers, left) => {
    const { told, part, run } = rig();
    part({ why: "no answer", suspectsNode: true }, "consumer");
    const publisher = part();
    run(15, () => publishers === "busy" && publisher.progress++);
    expect(told.left).toEqual(left);
  });

  it("gives each step of a long wait its own time, and ends the stall of a part that is removed", () => {
    const { told, part, run } = rig();
    const state = part();
    let step = 0;
    run(30, () => Object.assign(state, { wait: { why: "declaring", step: step++ } }));
    run(20);
    state.remove();
    expect(told).toEqual({ stalled: [39], unstalled: [50], left: [] });
  });
});
