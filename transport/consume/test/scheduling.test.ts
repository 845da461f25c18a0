import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { Gate } from "../gate.js";
import { KeyQueues } from "../key-queues.js";
import { inFirstOrder } from "../returned-messages.js";

const settings = { seed: 1, numRuns: 200 };
const turn = () => new Promise((resolve) => setImmediate(resolve));
const stepsOf = (...kinds) => fc.array(fc.tuple(fc.constantFrom(...kinds), fc.nat(20)), { size: "medium" });
const takeOne = (list, pick) => list.splice(pick % list.length, 1)[0];

describe("a gate", () => {
  it("admits in order, up to its limit, alone if asked, and keeps nobody waiting who fits", async () => {
    const property = fc.asyncProperty(stepsOf("enter", "enter", "alone", "leave", "leave", "limit"), async (steps) => {
      let limit = 2;
      const gate = new Gate(limit);
      const [inside, model, waiting] = [[], [], []];
      const fits = ({ alone }) => model.length < limit && !(model.length > 0 && (alone || model[0].alone));
      for (const [n, [step, pick]] of steps.entries()) {
        if (step === "limit") {
          limit = pick % 4;
          gate.setLimit(limit);
        } else if (step !== "leave") {
          const visitor = { n, alone: step === "alone" };
          waiting.push(visitor);
          void Promise.resolve(gate.enter(visitor.alone)).then(() => inside.push(visitor));
        } else if (inside.length > 0) {
          for (const list of [inside, model]) takeOne(list, pick);
          gate.leave();
        }
        while (waiting.length > 0 && fits(waiting[0])) model.push(waiting.shift());
        await turn();
        expect([inside, gate.isEmpty]).toEqual([model, model.length === 0]);
      }
    });
    await fc.assert(property, { ...settings, examples: [[[["enter", 0]]]] });
  });

  it("can be closed by the one it has just admitted", async () => {
    const gate = new Gate(0);
    const admitted = [];
    for (const n of [1, 2, 3]) void gate.enter().then(() => gate.setLimit(0, admitted.push(n)));
    gate.setLimit(10);
    await turn();
    expect(admitted).toEqual([1]);
  });

  it("keeps the place of one who steps back, and counts as empty meanwhile", async () => {
    const gate = new Gate(5);
    const order = [];
    gate.enter(true);
    void gate.enter().then(() => order.push("second"));
    expect(gate.stepBackIfClosed()).toBeUndefined();
    gate.setLimit(0);
    const emptied = gate.emptied();
    void gate.stepBackIfClosed().then(() => gate.leave(order.push("first")));
    await emptied;
    gate.setLimit(5);
    await turn();
    expect(order).toEqual(["first", "second"]);
  });
});

describe("the queues of keys", () => {
  it("admit exactly the oldest under each key, whoever leaves", () => {
    const property = fc.property(stepsOf("enter", "enter", "leave"), (steps) => {
      const keys = new KeyQueues();
      const lines = [[], [], []];
      for (const [n, [step, pick]] of steps.entries()) {
        const line = lines[pick % lines.length];
        if (step === "enter") line.push(keys.enter(`${pick % lines.length}`, n));
        else if (line.length > 0) keys.leave(takeOne(line, n));
        for (const each of lines)
          expect(each.map(({ isAdmitted }) => isAdmitted)).toEqual(each.map((_, at) => at === 0));
      }
    });
    fc.assert(property, settings);
  });

  it("let a turn follow only into the batcher that all before it have joined, and not past a failure", () => {
    const keys = new KeyQueues();
    const [ours, other] = [{}, {}];
    const turns = [ours, ours, ours, other].map((batcher, n) => keys.enter("a", n, batcher));
    const admitted = () => turns.filter(({ isAdmitted }) => isAdmitted).map(({ holder }) => holder);
    keys.join(turns[0]);
    expect(admitted()).toEqual([0, 1]);
    keys.fail(turns[0]);
    keys.join(turns[1]);
    expect([admitted(), keys.heldBack()]).toEqual([
      [0, 1],
      [1, 2, 3],
    ]);
    keys.leave(turns[0]);
    keys.join(turns[2]);
    expect([admitted(), keys.heldBack()]).toEqual([[0, 1, 2], []]);
  });
});

it("restores the order of returned messages, however many each consumer took before it ended", () => {
  const property = fc.property(fc.array(fc.nat(30)), (takings) => {
    let queue = Array.from({ length: 30 }, (_, n) => ({ n, returns: 0 }));
    for (const count of takings) {
      const returned = [
        ...queue.slice(count),
        ...queue.slice(0, count).map((each) => ({ ...each, returns: each.returns + 1 })),
      ];
      queue = [...returned.filter(({ returns }) => returns > 0), ...returned.filter(({ returns }) => returns === 0)];
    }
    const deliveries = queue.map(({ n, returns }) => ({
      n,
      redelivered: returns > 0,
      properties: { headers: { "x-delivery-count": returns } },
    }));
    expect(inFirstOrder(deliveries).map(({ n }) => n)).toEqual(queue.map((_, n) => n));
  });
  fc.assert(property, settings);
});

it("leaves dead letters in their order, since their counts are another queue's", () => {
  const death = { queue: "jobs", reason: "rejected", count: 1, exchange: "", "routing-keys": ["jobs"] };
  const deliveries = [1, 5].map((count) => ({
    redelivered: true,
    properties: { headers: { "x-delivery-count": count, "x-death": [death] } },
  }));
  expect(inFirstOrder(deliveries)).toEqual(deliveries);
});
