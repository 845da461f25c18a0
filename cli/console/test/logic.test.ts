import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { Ladders } from "../../live/names.js";
import { concernsIn } from "../figures/concerns.js";
import { ConditionTimer } from "../figures/condition-timer.js";
import { expiryOf } from "../figures/queue-states.js";
import { Gate } from "../http/gate.js";
import { KeptMessages } from "../kept-messages.js";
import { LineBudget } from "../line-budget.js";
import { contentFor } from "../message-content.js";
import { extended, mostMoments } from "../page/trend.js";

const check = (property, numRuns = 100) => fc.assert(property, { seed: 20, numRuns });
const messageOf = (body, more = {}) => ({
  routingKey: "A",
  body,
  contentType: undefined,
  contentEncoding: undefined,
  headers: {},
  ...more,
});

describe("a trend", () => {
  const trendOf = (figures) =>
    figures.reduce((trend, backlog, n) => extended(trend, n * 2000, { totals: { backlog }, services: [] }), []);
  const long = (figure) => fc.array(figure, { minLength: mostMoments + 1, maxLength: 600, size: "max" });

  it("stays bounded, and keeps its start, its end and its peak", () => {
    check(
      fc.property(long(fc.nat()), (figures) => {
        const trend = trendOf(figures);
        const kept = trend.map((moment) => moment.figures.get("backlog"));
        expect([kept.length, kept[0], kept.at(-1), Math.max(...kept)]).toEqual([
          mostMoments,
          figures[0],
          figures.at(-1),
          Math.max(...figures),
        ]);
      }),
      10,
    );
  });

  it("never draws across a moment that was unknown", () => {
    check(
      fc.property(long(fc.option(fc.nat(), { freq: 50 })), (figures) => {
        const trend = trendOf(figures);
        const drawnOver = figures.filter(
          (figure, n) => figure === null && trend.findLast(({ at }) => at <= n * 2000).figures.has("backlog"),
        );
        expect(drawnOver).toEqual([]);
      }),
      10,
    );
  });
});

it("a line budget allows 50 lines a second, and a fifth of the time whatever a line costs", () => {
  check(
    fc.property(fc.integer({ min: 0, max: 900 }), (costMs) => {
      let [now, lines] = [0, 0];
      const budget = new LineBudget(() => now);
      for (; now < 60_000; now += 5) {
        budget.spend(() => {
          now += costMs;
          lines++;
        });
      }
      expect(lines).toBeLessThanOrEqual(60 * 50);
      expect(lines * costMs).toBeLessThanOrEqual(12_000 + costMs);
      expect(lines).toBeGreaterThanOrEqual(0.9 * Math.min(60 * 50, 12_000 / costMs));
    }),
    30,
  );
});

it("kept messages come back whole, within their room, and an offer evicts none", () => {
  const step = fc.tuple(fc.boolean(), fc.constantFrom(..."abcdefgh"), fc.uint8Array({ maxLength: 9000, size: "max" }));
  check(
    fc.property(fc.array(step), (steps) => {
      const kept = new KeptMessages(20_000);
      const held = () => [..."abcdefgh"].filter((key) => kept.get(key));
      for (const [mustKeep, key, body] of steps) {
        const [before, message] = [held(), messageOf(body, { headers: { é: [1n, "\ud800"] } })];
        if (mustKeep) kept.keep(key, message);
        else kept.offer(key, message, 1);
        if (mustKeep)
          expect([Buffer.compare(kept.get(key).body, body), kept.get(key).headers]).toEqual([0, message.headers]);
        else expect(held()).toEqual(expect.arrayContaining(before));
        expect(held().reduce((sum, each) => sum + kept.get(each).body.length, 0)).toBeLessThanOrEqual(20_000);
      }
    }),
    30,
  );
});

it("any message can be shown, in a bounded size", () => {
  const body = fc.oneof(
    fc.uint8Array(),
    fc.json().map((text) => Buffer.from(text)),
    fc.string().map((text) => Buffer.from(text.repeat(9000))),
  );
  const labels = fc.record({
    contentType: fc.constantFrom(undefined, "text/plain", "application/cloudevents+json", "text/x; charset=utf-16"),
    contentEncoding: fc.constantFrom(undefined, "gzip", "rot13"),
    headers: fc.dictionary(
      fc.constantFrom("ce-id", "ce-time", "traceparent", "hopline-error", "__proto__"),
      fc.anything({ withBigInt: true, withDate: true }),
    ),
  });
  check(
    fc.property(body, labels, (bytes, more) => {
      const content = contentFor(messageOf(bytes, more));
      expect(content.body.bytes).toBe(bytes.length);
      expect(content.body.text.length).toBeLessThanOrEqual(32_000);
      expect(JSON.parse(JSON.stringify(content)).headers).toEqual(content.headers);
    }),
  );
});

it("a gate that listens widely takes any address as its host, and still no name", () => {
  const gate = new Gate("0.0.0.0", []);
  check(
    fc.property(
      fc.oneof(
        fc.ipV4(),
        fc.ipV6().map((address) => `[${address}]`),
      ),
      fc.domain(),
      (address, name) => {
        gate.checkSite({ host: `${address}:80` });
        expect(() => gate.checkSite({ host: name })).toThrow("--allow-host");
        expect(() => gate.checkSite({ host: address, origin: `http://${name}` })).toThrow("pages of");
      },
    ),
  );
});

it.for([
  ["4.3.6", "quorum", 9000, 1000],
  ["3.13.7", "quorum", 9000, 9000],
  ["3.13.7", "classic", 9000, 1000],
  ["4.3.6", "quorum", undefined, 1000],
])("on %s a %s queue of 1000 ms under a policy of %s expires after %s", ([version, type, expires, expected]) => {
  expect(expiryOf({ type, arguments: { "x-expires": 1000 }, effective_policy_definition: { expires } }, version)).toBe(
    expected,
  );
});

describe("over time, a queue", () => {
  const day = 86_400_000;
  function watch() {
    const timer = new ConditionTimer();
    return (takenAt, figures, info = {}) => {
      const live = { ladders: new Ladders([], undefined), queues: new Map([["q", info]]), partitions: new Map() };
      const sample = { takenAt, live, states: new Map(), roster: { readers: new Map() }, alarms: [], nodesDown: [] };
      const queue = { name: "q", consumers: 1, backlog: 0, outgoing: 0, parked: 0, expiresMs: null, ...figures };
      return concernsIn(sample, [queue], timer).map(({ code, detail }) => `${code}: ${detail}`);
    };
  }

  it("stands still after 30 s without an acknowledgement, and begins anew after one", () => {
    const at = watch();
    expect([at(0, { backlog: 5 }), at(29_000, { backlog: 5 })]).toEqual([[], []]);
    expect(at(31_000, { backlog: 5 })).toEqual([expect.stringMatching(/^standstill: .* for 31 seconds/)]);
    expect([
      at(33_000, { backlog: 5, outgoing: 1 }),
      at(40_000, { backlog: 5 }),
      at(80_000, { backlog: 5, outgoing: null }),
    ]).toEqual([[], [], []]);
  });

  it("comes near its expiry, which is only a bound if no one saw its consumer leave", () => {
    const at = watch();
    const unread = { consumers: 0, expiresMs: day + 60_000 };
    expect(at(0, unread)).toEqual([expect.stringMatching(/^no-consumer: .*within 24 hours, and perhaps much sooner/)]);
    expect(at(61_000, unread)).toEqual([expect.stringMatching(/^near-expiry: .*within 24 hours/)]);
    expect(at(400_000, unread)).toEqual([expect.stringMatching(/^no-consumer/)]);
  });

  it("that has no leader is reported as such, and not as unread", () => {
    const unknown = { consumers: null, backlog: null, outgoing: null };
    expect(watch()(0, unknown, { state: "minority" })).toEqual([expect.stringMatching(/^queue-silent/)]);
  });
});
