import fc from "fast-check";
import { describe, expect, it } from "vitest";
import * as names from "../../../spec/partition-names.js";
import { upTo } from "../../../test/failing.js";
import { assign, partitionOf } from "../assignment.js";
import { Balance } from "../balance.js";
import { decodeNotice, encodeNotice } from "../notice.js";

const settings = { seed: 19, numRuns: 100 };
const replicaNames = fc.uniqueArray(fc.string({ minLength: 1 }), { minLength: 1, maxLength: 12 });
const counts = fc.integer({ min: 1, max: 40 });

describe("the wire format", () => {
  it("takes a key's partition from the first four bytes of its SHA-256", () => {
    // The digests of "abc" and of "" begin with ba7816bf and e3b0c442.
    expect([partitionOf("abc", 16), partitionOf("abc", 251), partitionOf("", 7)]).toEqual([
      0xba7816bf % 16,
      0xba7816bf % 251,
      0xe3b0c442 % 7,
    ]);
  });

  it("reads back each name that it makes", () => {
    const property = fc.property(fc.string({ minLength: 1 }), fc.integer({ min: 1, max: 256 }), (queue, n) => {
      const made = [
        names.partitionName(queue, n - 1),
        names.replicaExchangeName(queue, n),
        names.partitionGuardName(queue),
        names.replicaQueueName(queue, "0123456789ab"),
      ];
      expect(made.map(names.readPartitionName)).toEqual([
        { queue, kind: "partition", partition: n - 1 },
        { queue, kind: "replica-exchange", count: n },
        { queue, kind: "guard" },
        { queue, kind: "replica-queue" },
      ]);
    });
    fc.assert(property, settings);
    expect(
      ["a.part.01", "a.part.x", "a.parts", "a.part.3.dead"].flatMap((name) => names.readPartitionName(name) ?? []),
    ).toEqual([]);
  });

  it("ignores what is no notice", () => {
    const notice = { replica: "a", state: "working", reads: [0, 3] };
    expect(decodeNotice(encodeNotice(notice), 4)).toEqual(notice);
    const wrong = [{ reads: [4] }, { reads: "0" }, { state: "asleep" }, { replica: 1 }, { replica: "a".repeat(5000) }];
    const bodies = [
      ...wrong.map((change) => encodeNotice({ ...notice, ...change })),
      Buffer.from("null"),
      Buffer.from("{"),
    ];
    expect(bodies.flatMap((body) => decodeNotice(body, 4) ?? [])).toEqual([]);
  });
});

describe("the assignment", () => {
  it("gives each partition one owner, and shares that differ by one at most, in whatever order it knows the replicas", () => {
    const property = fc.property(counts, replicaNames, (count, replicas) => {
      const owners = assign(count, replicas);
      const loads = replicas.map((replica) => owners.filter((owner) => owner === replica).length);
      expect(loads.reduce((sum, load) => sum + load)).toBe(count);
      expect(Math.max(...loads) - Math.min(...loads)).toBeLessThanOrEqual(1);
      expect(assign(count, replicas.toReversed())).toEqual(owners);
    });
    fc.assert(property, settings);
  });

  it("moves under a third of 64 partitions, on average, when a fifth replica joins", () => {
    const moved = upTo(50).map((trial) => {
      const replicas = upTo(5).map((n) => `${trial}-${n}`);
      const [before, after] = [assign(64, replicas.slice(1)), assign(64, replicas)];
      return before.filter((owner, partition) => owner !== after[partition]).length;
    });
    expect(moved.reduce((sum, n) => sum + n) / 50).toBeLessThan(64 / 3);
  });
});

describe("replicas that lose notices", () => {
  /** Plays rounds in which `hears(from, to)` says which notices arrive. */
  function play(count, replicas, rounds, hears) {
    for (const round of upTo(rounds)) {
      for (const each of replicas) {
        each.balance ??= new Balance(each.name, count);
        each.balance.endRound();
        each.reads = [...each.balance.wanted({ state: "working", reads: each.reads ?? [] })];
      }
      for (const [from, { name, reads }] of replicas.entries())
        for (const [to, { balance }] of replicas.entries())
          if (hears(from, to, round)) balance.hear({ replica: name, state: "working", reads });
    }
    return replicas.flatMap(({ reads }) => reads).sort((a, b) => a - b);
  }

  it("read every partition, whoever cannot hear whom, and each once as soon as all can", () => {
    const property = fc.property(counts, replicaNames, fc.func(fc.boolean()), (count, all, isHeard) => {
      const replicas = all.map((name) => ({ name }));
      play(count, replicas, 12, (from, to) => isHeard(from, to));
      const read = upTo(5).flatMap(() => play(count, replicas, 1, (from, to) => isHeard(from, to)));
      expect(new Set(read).size).toBe(count);
      expect(play(count, replicas, 5, () => true)).toEqual(upTo(count));
    });
    fc.assert(property, settings);
  });

  it("take the share of one that has fallen silent within four rounds", () => {
    const replicas = ["a", "b", "c"].map((name) => ({ name }));
    play(9, replicas, 4, () => true);
    expect(play(9, replicas.slice(1), 3, () => true)).toHaveLength(6);
    expect(new Set(play(9, replicas.slice(1), 1, () => true)).size).toBe(9);
  });
});
