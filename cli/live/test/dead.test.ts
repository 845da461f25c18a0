import fc from "fast-check";
import {
  serviceEventQueueName,
  serviceRequestQueueName,
  serviceResponseQueueName,
  topicExchangeName,
} from "hopline/spec";
import { describe, expect, it } from "vitest";
import { summarize } from "../dead/errors-summary.js";
import { matchesType, mayBeWhole, periodOf, Selector } from "../dead/selection.js";
import { queuesOf } from "../dead/service-queues.js";
import { readMoment } from "../dead/times.js";
import { unhandledCheck } from "../dead/unhandled.js";
import { layOutJson, problemWithJson } from "../json-pieces.js";
import { MessageReport } from "../message-report.js";

const seeded = { seed: 15, numRuns: 300 };

describe("a time", () => {
  const now = Date.parse("2026-12-21T12:00Z");
  const read = (typed, minutesEast = 60) => readMoment(typed, now, () => minutesEast).toISOString();

  it.for([
    ["2h", "2026-12-21T10:00:00.000Z"],
    ["1h30m", "2026-12-21T10:30:00.000Z"],
    ["1.5 days ago", "2026-12-20T00:00:00.000Z"],
    ["-90s", "2026-12-21T11:58:30.000Z"],
    ["2026-12-21T12:20:05.975Z", "2026-12-21T12:20:05.975Z"],
    ["2026-12-21 09:00 UTC", "2026-12-21T09:00:00.000Z"],
    ["2026-12-21T09:00+0530", "2026-12-21T03:30:00.000Z"],
    ["2026-12-21T09:00-05", "2026-12-21T14:00:00.000Z"],
    ["2026-12-21Z", "2026-12-21T00:00:00.000Z"],
  ])("%s is %s", ([typed, moment]) => expect(read(typed)).toBe(moment));

  it.for([
    "",
    "2",
    "2M",
    "2 months",
    "03/04/2026",
    "14:30",
    "yesterday",
    "2026-02-30T00:00Z",
    "2026-12-21T25:00Z",
    "99999999999w",
  ])("%j is refused", (typed) => expect(() => read(typed)).toThrow("It must be a time ago"));

  it("needs its zone, unless the machine's is UTC", () => {
    expect(() => read("2026-12-21 09:00", -210)).toThrow("2026-12-21T09:00Z for UTC, or 2026-12-21T09:00-03:30 for");
    expect(read("2026-12-21", 0)).toBe("2026-12-21T00:00:00.000Z");
  });

  it("does not make an empty period", () => {
    expect(() => periodOf({ since: new Date(2), until: new Date(1) })).toThrow("must be earlier");
  });
});

describe("a selection", () => {
  const tried = (selection, messages) => {
    const selector = new Selector(selection, "starts");
    for (const each of messages) selector.matches({ id: "", type: "", reason: "", parkedAt: "", ...each });
    return selector;
  };

  it.for([
    ["Order.*", "Order.Created", true],
    ["Order.*", "Order.Line.Added", false],
    ["Order.#", "Order.Line.Added", true],
    ["Order*", "Order.Line.Added", true],
    ["*Created", "Order.Created", true],
    ["Order*", "Reorder", false],
    ["Order", "Order.Created", false],
  ])("by the type %s takes %s: %s", ([pattern, type, matches]) => expect(matchesType(pattern, type)).toBe(matches));

  it("takes an id for itself if it is there, else for the only one that starts so, and never guesses", () => {
    const id = fc.string({ unit: fc.constantFrom("a", "b"), minLength: 1, maxLength: 4 });
    const property = fc.property(id, fc.array(id), (given, ids) => {
      const selector = tried(
        { id: [given] },
        ids.map((id) => ({ id })),
      );
      const longer = ids.includes(given) ? [] : [...new Set(ids)].filter((each) => each.startsWith(given));
      if (longer.length > 1) expect(() => selector.wholeIds()).toThrow("Give more of it");
      else expect(selector.wholeIds().get(given)).toBe(longer[0] ?? given);
    });
    fc.assert(property, seeded);
  });

  it.for([
    ["A-1", "A-1-refund", true],
    ["inv-7", "inv-72:v2", true],
    ["order", "order.copy", true],
    ["7", "7f3a", true],
    ["1000", "100000000000000000000012", true],
    ["c0f", "c0ffee", false],
    ["142e0ed3", "142e0ed3-b99a-4cc4-b2ba-931e01ac7990", false],
    ["01JF3", "01JF3Z8Q4M7X2B9C5D6E7F8G9H", false],
  ])("may take %s for another id than %s: %s", ([start, id, may]) => expect(mayBeWhole(start, id)).toBe(may));

  it("does not move on to a longer id where another filter leaves out the whole one", () => {
    const selector = tried({ id: ["1"], type: ["B"] }, [
      { id: "1", type: "A" },
      { id: "1x", type: "B" },
    ]);
    expect(selector.wholeIds().get("1")).toBe("1");
  });

  it("refuses only a reason that does not exist and resembles one that does", () => {
    const parked = [{ reason: "no-handlers" }, { reason: "unknown-order", type: "Order.Created" }];
    const check = (reason) => () => tried({ reason: [reason] }, parked).checkReasons();
    for (const reason of ["no-handlers", "no-handler", "card-declined"]) expect(check(reason)).not.toThrow();
    expect(check("unknown-ordr")).toThrow('Did you mean "unknown-order"?');
    expect(check("exhausted")).toThrow('Did you mean "attempts-exhausted"?');
    expect(tried({ reason: ["card-declined"], type: ["Order.Craeted"] }, parked).remarks(true)).toEqual([
      'No message has the reason "card-declined". Those there have "no-handlers", "unknown-order".',
      'No message has the type "Order.Craeted". Did you mean "Order.Created"?',
    ]);
  });
});

describe("a service's queues", () => {
  const on = (stream, name) => serviceEventQueueName(topicExchangeName(stream), name);

  it("are certain only where they bear its very name", () => {
    const name = fc.string({ unit: fc.constantFrom("a", "b", "-", "."), minLength: 1, maxLength: 4 });
    const all = (service) => [
      on("x.y", service),
      serviceRequestQueueName(service),
      serviceResponseQueueName("z", service),
    ];
    const property = fc.property(fc.uniqueArray(name, { minLength: 1 }), (services) => {
      const found = queuesOf(services[0], services.flatMap(all));
      expect(found.flatMap(({ queue, isDoubtful }) => (isDoubtful ? [] : queue))).toEqual(all(services[0]).sort());
    });
    fc.assert(property, seeded);
  });

  it("with a suffix are told from another service's by who reads them", () => {
    const [mine, theirs, unread] = ["a-slow", "a-eu", "a-old"].map((name) => on("events", name));
    const readers = new Map([
      [mine, new Set(["a"])],
      [theirs, new Set(["a-eu"])],
    ]);
    expect(queuesOf("a", [unread, theirs, mine, on("events", `a-${crypto.randomUUID()}`)], readers)).toEqual([
      { queue: mine, isDoubtful: false },
      { queue: unread, isDoubtful: true },
    ]);
  });
});

it("warns of a redrive only where the broker shows that nothing handles it", () => {
  const [exchange, queue] = ["events.topic.exchange", "events.topic.exchange.queue.a"];
  const bound = (source, routing_key, destination) => ({ source, routing_key, destination, destination_type: "queue" });
  const check = unhandledCheck([bound(exchange, "Order.*", queue), bound("", "jobs", "jobs")], new Set(["idle"]));
  const warnings = (message) => check({ queue, exchange, routingKey: "Order.Paid", reason: "permanent", ...message });
  expect([{}, { queue: "jobs", exchange: "" }, { queue: `${queue}-unlisted` }].flatMap(warnings)).toEqual([]);
  expect([{ routingKey: "Gone" }, { reason: "no-handler" }, { queue: "idle" }].map(warnings)).toEqual(
    ['Nothing handles "Gone"', 'Nothing handled "Order.Paid"', "No one reads"].map((text) => [
      expect.stringContaining(text),
    ]),
  );
});

it("sums up errors that differ only in ids and numbers, but not in a status", () => {
  const errors = ["status code 404", `no order ${crypto.randomUUID()}`, "status code 503", "no order 17"];
  const groups = summarize(
    errors.map((error, redrives) => ({ error, redrives, type: "A", reason: "r", parkedAt: "" })),
  );
  expect(groups.map(({ count, redriven }) => [count, redriven])).toEqual([
    [2, 2],
    [1, 0],
    [1, 1],
  ]);
});

describe("JSON in pieces", () => {
  it("is valid exactly where JSON.parse says so", () => {
    const token = fc.constantFrom(...'{}[],: \n"\\', '"a"', '"a":', "1", "01", "-", "1e5", "true", "nul", "\u00a0");
    const nearly = fc.tuple(fc.json({ maxDepth: 3 }), fc.nat(), fc.nat(1), token).map(([json, place, cut, extra]) => {
      const at = place % (json.length + 1);
      return json.slice(0, at) + extra + json.slice(at + cut);
    });
    const property = fc.property(fc.oneof(fc.string({ unit: token, maxLength: 6 }), nearly), (text) => {
      let problem: string | undefined;
      try {
        JSON.parse(text);
      } catch {
        problem = "not valid JSON";
      }
      expect(problemWithJson(text)).toBe(problem);
    });
    fc.assert(property, { ...seeded, numRuns: 3000 });
  });

  it("is laid out as JSON.stringify would", () => {
    const property = fc.property(fc.jsonValue(), fc.constantFrom("", "  "), (value, indent) => {
      expect([...layOutJson(JSON.stringify(value, null, "\t"), indent)].join("")).toBe(
        JSON.stringify(value, null, indent),
      );
    });
    fc.assert(property, seeded);
  });

  it("stays on one line where indenting would make it huge", () => {
    const deep = `${"[".repeat(190)}${"1,".repeat(10_000)}1${"]".repeat(190)}`;
    expect(new MessageReport({ routingKey: "A", headers: {}, body: Buffer.from(deep) }).bodyLines).toEqual([deep]);
  });

  it.for([
    ["application/json", JSON.stringify({ long: "a😀\u009b".repeat(20_000), list: Array(9000).fill(1) })],
    ["text/plain", "😀\r\na".repeat(30_000)],
    ["application/octet-stream", "\0ab".repeat(30_001)],
  ])("gives the same record for a long body of %s, and cuts no character", ([contentType, text]) => {
    const report = new MessageReport({ routingKey: "A", headers: {}, contentType, body: Buffer.from(text) });
    expect(JSON.parse([...report.recordPieces({ more: 1 })].join(""))).toEqual({ ...report.record, more: 1 });
    expect(report.details()).not.toMatch(/\\u(?:d8|000d)/);
  });
});
