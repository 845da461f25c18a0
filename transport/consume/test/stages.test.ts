import { PermanentError } from "hopline";
import { describe } from "vitest";
import { latch } from "../../../test/bus.js";
import { subscriber, upTo } from "../../../test/failing.js";
import { listenTo, never, testsOnBus } from "../../../test/loop.js";

const it = testsOnBus();

/** A byte stage that first awaits `before(n, times)`, for the payload n that it has now seen so many times. */
function stage(before) {
  const seen = new Map();
  const unpack = async (message) => {
    const n = Number(String(message.body));
    seen.set(n, (seen.get(n) ?? 0) + 1);
    await before(n, seen.get(n));
    return message;
  };
  return { stage: { phase: "encrypt", unpack } };
}

const soon = { delaysMs: [0, 0] };
const ways = [
  ["without an order", {}],
  ["under orderBy", { orderBy: () => "one" }],
];

describe.concurrent("a byte stage that hangs", () => {
  it.for(ways)("is reported as a stall, until it goes on, %s", async ([, options], { bus, expect }) => {
    const stuck = latch();
    const use = stage((n) => n === 0 && stuck.opened);
    const service = await subscriber(bus, () => {}, { ...options, use }, { stallTimeoutMs: 2000 });
    const heard = listenTo(service.connection);
    await service.send(0, 1);

    const why = expect.stringContaining('a byte stage or a schema has not finished with "Key"');
    await expect.poll(() => heard.stalled).toContainEqual(expect.objectContaining({ queue: service.queue }));
    await expect.poll(() => service.connection.health()).toMatchObject({ ready: false, error: { message: why } });
    stuck.open();
    await expect.poll(service.payloads).toEqual([0, 1]);
    await expect.poll(() => service.connection.health().ready).toBe(true);
  });

  it.for(ways)("fails that attempt after readTimeoutMs, %s", async ([, options], { bus, expect }) => {
    const use = stage((n, times) => n === 0 && times === 1 && new Promise(() => {}));
    const { send, payloads, retried } = await subscriber(bus, () => {}, {
      ...options,
      use,
      retry: soon,
      readTimeoutMs: 300,
    });
    await send(0, 1);

    await expect.poll(payloads).toEqual(options.orderBy ? [0, 1] : [1, 0]);
    expect(retried).toMatchObject([{ error: { code: "HANDLER_TIMEOUT", message: expect.stringContaining("(300)") } }]);
  });

  it("gives up its slot when the delivery is lost", async ({ bus, proxy, expect }) => {
    const begun = latch();
    const use = stage((_, times) => times === 1 && new Promise(() => begun.open()));
    const options = { use, concurrency: 1, readTimeoutMs: never };
    const { send, payloads } = await subscriber(bus, () => {}, options, { url: proxy.url });
    await send(0);
    await begun.opened;
    proxy.cut();

    await expect.poll(payloads).toEqual([0]);
  });
});

describe.concurrent("a byte stage that fails", () => {
  it("lets no later message of the key overtake while it is retried", async ({ bus, expect }) => {
    const use = stage((n, times) => n % 3 === 0 && times <= 2 && Promise.reject(new Error("the key service is away")));
    const { send, payloads, retried } = await subscriber(bus, () => {}, { orderBy: () => "one", use, retry: soon });
    await send(...upTo(7));

    await expect.poll(payloads).toEqual(upTo(7));
    expect(retried).toHaveLength(6);
  });

  it.for([
    ["for good", new PermanentError("no")],
    ["at every attempt", new Error("no")],
  ])("%s lets the others go on once its message is parked", async ([, error], { bus, expect }) => {
    const use = stage((n) => n === 0 && Promise.reject(error));
    const { send, payloads, parked } = await subscriber(bus, () => {}, { orderBy: () => "one", use, retry: soon });
    await send(0, 1, 2);

    await expect.poll(payloads).toEqual([1, 2]);
    await expect.poll(() => parked).toMatchObject([{ error }]);
  });
});

describe.concurrent("byte stages that take their time", () => {
  it.for(ways)("keep the order in which handlers start, %s", async ([, options], { bus, expect }) => {
    const use = stage((n) => new Promise((wake) => setTimeout(wake, (n * 7) % 11)));
    const { send, payloads } = await subscriber(bus, () => {}, { ...options, use });
    await send(...upTo(40));

    await expect.poll(payloads).toEqual(upTo(40));
  });

  it("start no handler after a pause, and keep their order at the resume", async ({ bus, expect }) => {
    const [reading, done, ended] = [[], latch(), latch()];
    const use = stage((n) => reading.push(n) && done.opened.then(() => n === 2 && setImmediate(ended.open)));
    const { send, payloads, consumer } = await subscriber(bus, () => {}, { use });
    await send(0, 1, 2);
    await expect.poll(() => reading).toHaveLength(3);
    const resume = consumer.hold();
    done.open();
    await ended.opened;
    await send(3);

    expect(payloads()).toEqual([]);
    resume();
    await expect.poll(payloads).toEqual(upTo(4));
  });
});
