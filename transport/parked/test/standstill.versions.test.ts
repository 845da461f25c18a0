import { listParked, purgeParked, redriveParked } from "hopline";
import { type Broker, startBroker } from "hopline/tck";
import { describe } from "vitest";
import { type Bus, failureOf, latch, ownBus, unique } from "../../../test/bus.js";
import { countsOf, loop, range, testsOnBus } from "../../../test/loop.js";
import { isFrom } from "../../../test/version.js";

const it = testsOnBus();
const runs = Object.entries({ listParked, redriveParked, purgeParked });
/** A run reads 10 messages, then 100, and then 1,000 at a time. */
const twoBatches = 110;
/** A redrive sends 100 at a time. */
const withinThirdBatch = twoBatches + 100;

/** A queue without a consumer, whose dead queue holds the numbers up to `count`. */
async function stocked(bus: Bus, count: number) {
  const queue = unique("jobs");
  const dead = `${queue}.dead`;
  const channel = await bus.raw();
  await channel.assertQueue(queue);
  await channel.assertQueue(dead, { arguments: { "x-queue-type": "quorum", "x-delivery-limit": 100_000 } });
  for (const n of range(count)) channel.sendToQueue(dead, Buffer.from(`${n}`));
  await channel.waitForConfirms();
  const options = { url: bus.url, queue };
  const parked = async () => (await listParked({ ...options, assumeHighLimit: true })).map(({ payload }) => payload);
  const redriven = async () => (await bus.drain(queue)).map(({ content }) => Number(content));
  return { options, parked, redriven, counts: () => countsOf(bus, dead) };
}

/** A run through a proxy that holds everything back from the moment when so many messages have been examined. */
async function mutedAt(bus: Bus, count: number, onMuted = () => {}) {
  const proxy = await bus.proxy();
  const onProgress = ({ examined }) => {
    if (examined !== count) return;
    proxy.stall();
    onMuted();
  };
  return { proxy, through: { url: proxy.url, onProgress } };
}

/** Starting rabbitmqctl can take longer than a run waits for a silent broker. So it starts early, and an exchange sets it off. */
async function armedAlarm(broker: Broker, bus: Bus) {
  const isTime = `rabbit_exchange:exists(rabbit_misc:r(<<"${bus.vhost.name}">>, exchange, <<"alarm">>))`;
  const raise = "vm_memory_monitor:set_vm_memory_high_watermark(0)";
  await broker.ctl(
    "eval",
    `spawn(fun Wait() -> case ${isTime} of true -> ${raise}; _ -> timer:sleep(20), Wait() end end).`,
  );
  const channel = await bus.raw();
  return () => channel.assertExchange("alarm", "fanout");
}

// A run that missed its signal would reject, once the broker had been silent for long enough.
describe.concurrent("with a broker that is mute or has an alarm", () => {
  it("each run ends, names the alarm, and leaves every message in one queue", async ({ expect, onTestFinished }) => {
    const broker = await startBroker();
    onTestFinished(() => broker.stop());
    const bus = await ownBus(onTestFinished, broker);
    const [failed, aborted, listed, purged, overtaken] = await Promise.all(range(5).map(() => stocked(bus, 150)));
    const witness = loop(bus, { publishTimeoutMs: 1000 });
    await witness.service.start();
    const raiseAlarm = await armedAlarm(broker, bus);
    const underWay = latch();
    const { proxy, through } = await mutedAt(bus, twoBatches, underWay.open);
    const interrupted = failureOf(redriveParked({ ...overtaken.options, ...through }));
    await underWay.opened;
    await raiseAlarm();
    const probe = () => witness.publisher.publish("Key", 1).catch(() => {}) && witness.service.health().status;
    await expect.poll(probe, { interval: 200 }).toBe("blocked");
    proxy.restore();

    const alarm = { code: "UNAVAILABLE", message: expect.stringContaining("alarm (low on memory)") };
    expect(
      await Promise.all([
        interrupted,
        failureOf(redriveParked(failed.options)),
        redriveParked({ ...aborted.options, signal: AbortSignal.timeout(1000) }),
        listParked({ ...listed.options, limit: 1 }).catch((error) => error),
        purgeParked(purged.options),
      ]),
    ).toMatchObject([alarm, alarm, 0, isFrom("4.3") ? [{ payload: 0 }] : alarm, 150]);
    // Nothing is left with a connection that the broker does not read.
    for (const { counts } of [failed, aborted, listed]) expect(await counts()).toMatchObject({ messages: 150 });
    await expect.poll(overtaken.counts).toMatchObject({ messages: 150 - twoBatches });

    await broker.clearMemoryAlarm();
    expect(await overtaken.parked()).toEqual(range(150).slice(twoBatches));
    for (const { options, redriven } of [failed, aborted]) {
      expect(await redriveParked(options)).toBe(150);
      expect(await redriven()).toEqual(range(150));
    }
  }, 180_000);

  it.for(runs)("%s ends on its signal while it dials", async ([, run], { bus, expect }) => {
    const [proxy, stop] = [await bus.proxy(), new AbortController()];
    proxy.silence();
    const running = run({ url: proxy.url, queue: "jobs", signal: stop.signal });
    await expect.poll(() => proxy.acceptedConnections).toBe(1);
    stop.abort();
    expect(await running).toEqual(run === listParked ? [] : 0);
    expect(await run({ url: proxy.url, queue: "jobs", signal: stop.signal })).toEqual(await running);
    expect(proxy.acceptedConnections).toBe(1);
  });

  it.for([
    ["listParked", listParked, range(twoBatches).map((payload) => ({ payload }))],
    ["redriveParked", redriveParked, twoBatches],
    // The broker has had the acks of the first batch alone.
    ["purgeParked", purgeParked, 10],
  ])("%s ends on its signal while it puts back, with what it has done", async ([, run, done], { bus, expect }) => {
    const [{ options, parked, redriven }, stop] = [await stocked(bus, 150), new AbortController()];
    const { proxy, through } = await mutedAt(bus, twoBatches, () => stop.abort());
    expect({ done: await run({ ...options, ...through, signal: stop.signal }) }).toMatchObject({ done });
    proxy.cut();
    const moved = await redriven();
    await expect.poll(async () => new Set([...moved, ...(await parked())]).size).toBe(run === purgeParked ? 140 : 150);
  });

  it("a redrive ends on its signal while it awaits confirms", async ({ bus, expect }) => {
    const [{ options, parked }, stop] = [await stocked(bus, 250), new AbortController()];
    const { proxy, through } = await mutedAt(bus, withinThirdBatch);
    const filter = ({ payload }) => payload < 249 || (stop.abort() ?? true);
    expect(await redriveParked({ ...options, ...through, filter, signal: stop.signal })).toBe(withinThirdBatch);
    proxy.cut();
    await expect.poll(parked).toEqual(expect.arrayContaining(range(250).slice(withinThirdBatch)));
  });

  it("a redrive without a signal fails, and says what it waited for", async ({ bus, expect }) => {
    const { options, parked } = await stocked(bus, 250);
    const { proxy, through } = await mutedAt(bus, withinThirdBatch);
    expect(await failureOf(redriveParked({ ...options, ...through }))).toMatchObject({
      code: "UNAVAILABLE",
      message: expect.stringContaining("confirmed nothing within 10000 ms"),
    });
    proxy.cut();
    await expect.poll(parked).toEqual(expect.arrayContaining(range(250).slice(withinThirdBatch)));
  });

  it("an aborted run does not go through a long queue for the order's sake, and loses nothing", async ({
    bus,
    expect,
  }) => {
    const [{ options, parked }, stop] = [await stocked(bus, 4100), new AbortController()];
    // What has been given back once keeps its order only if all of it is taken out again.
    await parked();
    expect(await listParked({ ...options, signal: stop.signal, onProgress: () => stop.abort() })).toHaveLength(1);
    expect(await parked()).toEqual([...range(4100).slice(10), ...range(10)]);
  });
});
