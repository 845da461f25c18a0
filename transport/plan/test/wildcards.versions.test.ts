import { expect, it, onTestFinished } from "vitest";
import { hopline, scratchFolders } from "../../../cli/test/hopline.js";
import { begin } from "../../../cli/test/live.js";
import { sharedBus, unique } from "../../../test/bus.js";

const newBus = sharedBus();
const folderOf = scratchFolders();
const pattern = "#.#.a.#";
const wayOut = 'Write "#.a.#", which matches the same keys.';
const handler = () => {};
const exchange = (type = "topic") => ({ exchange: unique(type), type });

const ways = {
  "a consumer": (service, key) => service.addEventConsumer(key, handler),
  "an ephemeral consumer": (service, key) => service.addEventConsumer(key, handler, { ephemeral: true }),
  "an external consumer": (service, key) =>
    service.addExternalConsumer({ queue: unique("queue"), boundTo: [exchange("fanout"), exchange()] }, key, handler),
  "an exchange binding": (service, key) =>
    service.addExchangeBinding({ from: exchange(), to: exchange(), routingKeys: key }),
};

async function hasLimit({ vhost }) {
  const [major, minor] = (await vhost.management.version()).split(".").map(Number);
  return major > 4 || (major === 4 && minor >= 3);
}

it.for(Object.keys(ways))("warns when %s has three #, and starts unless the broker refuses", async (way) => {
  const bus = newBus();
  const service = bus.service(unique("audit"));
  ways[way](service, pattern);
  const cause = `pattern "${pattern}" has 3 "#" wildcards, and RabbitMQ 4.3 binds none with more than 2. ${wayOut}`;
  expect(bus.logs).toEqual([`warn: hopline: ${cause}`]);

  const failure = await service.start().then(handler, ({ code, message }) => ({ code, message }));
  const refusal = { code: "TOPOLOGY_CONFLICT", message: expect.stringContaining(cause) };
  expect(failure).toEqual((await hasLimit(bus)) ? refusal : undefined);
});

it("warns once of each pattern", () => {
  const bus = newBus();
  const service = bus.service("audit");
  for (const add of Object.values(ways)) for (const key of [pattern, "#.#.#"]) add(service, key);
  expect(bus.logs).toHaveLength(2);
});

it("starts without a warning where # is part of a word, or the pattern is not bound", async () => {
  const bus = newBus();
  const service = bus.service(unique("audit"));
  service.addEventConsumer(["#.*.#", "a#.##.#.#"], handler);
  service.addExternalConsumer({ queue: unique("queue"), boundTo: exchange("fanout") }, pattern, handler);
  service.addQueueConsumer(unique("queue"), pattern, handler);
  await service.start();
  expect(bus.logs.filter((line) => line.startsWith("warn"))).toEqual([]);
});

it("check warns of it, and fails only with --strict", async () => {
  const service = newBus().service("audit");
  ways["an external consumer"](service, pattern);
  const cwd = folderOf({ "audit.json": service.topology() });
  const [usual, strict] = await Promise.all(
    [[], ["--strict"]].map((flags) => hopline(["check", ".", ...flags], { cwd })),
  );
  expect([usual.code, strict.code]).toEqual([0, 1]);
  expect(usual.stdout).toContain("warning too-many-wildcards");
  expect(usual.stdout).toContain(wayOut);
});

it("tail warns of it, and watches unless the broker refuses", async () => {
  const bus = newBus();
  const { output } = begin(bus, onTestFinished, ["tail", pattern, "--declare"]);
  await expect.poll(() => output.stderr).toContain((await hasLimit(bus)) ? "Cannot bind" : "Watching");
  expect(output.stderr).toMatch(/^Warning: pattern .* which matches the same keys\.\n/);
});
