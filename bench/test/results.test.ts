import { expect, it } from "vitest";
import { chart } from "../chart.js";
import type { Client } from "../clients/client.js";
import { loads } from "../load.js";
import { Meter } from "../meter.js";
import { raceReport } from "../report.js";
import { clientOf, Race, spreadOf } from "../results.js";
import { scenarios } from "../scenarios.js";
import { orders } from "../workload.js";

const scenarioOf = (name: string) => scenarios.find((scenario) => scenario.name === name) ?? expect.unreachable(name);

function raceOf(name, rates, cpu = {}) {
  const race = new Race({ ...scenarioOf(name), clients: [...new Set(Object.keys(rates).map(clientOf))] });
  for (const [entrant, rounds] of Object.entries(rates)) {
    for (const perSecond of rounds)
      race.add(entrant, { perSecond, cpuMicroseconds: cpu[entrant] ?? 100, peakMiB: 1, importMs: 1 });
  }
  return race;
}

it("gives the median and the middle half", () => {
  expect(spreadOf([5, 1, 4, 2, 3])).toEqual({ low: 2, median: 3, high: 4 });
  expect(spreadOf([1, 2]).median).toBe(1.5);
  expect(spreadOf([]).median).toBeNaN();
});

it("compares within each round, with the best peer in its better setting, which is never the limit", () => {
  const rates = {
    hopline: [30, 200, 600],
    amqplib: [1, 1, 1],
    "amqplib+Nagle": [10, 100, 600],
    limit: [60, 400, 1200],
  };
  const report = raceReport(raceOf("publish-500", rates, { hopline: 20, amqplib: 50, limit: 1 }));
  expect(report).toMatch(/Rate: hopline to amqplib\+Nagle +\| +2\.00 \| 1\.50 to 2\.50/);
  expect(report).toMatch(/Rate: hopline to limit +\| +0\.50/);
  expect(report).toMatch(/CPU: hopline to amqplib +\| +0\.40/);
});

it("keeps the fastest and the thriftiest peers after the heats, and all who are no peers", () => {
  const rates = { hopline: [1], amqplib: [9], "amqplib+Nagle": [8], rascal: [7], "rabbitmq-client": [2], limit: [1] };
  const finalists = raceOf("consume-200", rates, { "rabbitmq-client": 5, amqplib: 6 }).finalists();
  expect(finalists).toEqual(["hopline", "amqplib", "amqplib+Nagle", "rabbitmq-client", "limit"]);
});

it("does not take a peer's lucky heats for the whole race", () => {
  expect(raceOf("consume-200", { amqplib: [9, 1, 1], rascal: [8] }).bestPeer()).toBe("amqplib");
});

it("draws the fastest client first, with its better setting", () => {
  const svg = chart([raceOf("consume-200", { hopline: [10], amqplib: [5, 5], "amqplib+Nagle": [20] })]);
  expect(svg.match(/>(amqplib|hopline)</g)).toEqual([">amqplib<", ">hopline<"]);
});

it("makes bodies of the stated size", () => {
  expect(JSON.stringify(orders(256)(10_000))).toHaveLength(256);
});

it("fails a client that hands over one message twice in place of another", async () => {
  const scenario = { ...scenarioOf("consume-20"), count: 3 };
  const consume: Client["consume"] = async (handle) => void setImmediate(() => [0, 1, 1].map(orders(256)).map(handle));
  await expect(loads.consume({ consume } as Client, scenario, new Meter(scenario))).rejects.toThrow("1 came twice");
});
