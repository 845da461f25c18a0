import { ErrParseJSON } from "hopline";
import { describe } from "vitest";
import { unique } from "../../test/bus.js";
import { failing, subscriber } from "../../test/failing.js";
import { testsOnBus } from "../../test/loop.js";

const it = testsOnBus();
const deathsIn = ({ deliveryInfo }) => deliveryInfo.headers["x-death"] ?? [];
const summaryOf = (event) => deathsIn(event).map(({ reason, count }) => `${reason} ${count}`);
const rounds = [[], ...[1, 2, 3].map((count) => [`expired ${count}`, `rejected ${count}`])];

/** Rejects a message as a gomessaging handler does, until it has gone round three times. */
function untilThird(event) {
  if ((deathsIn(event)[0]?.count ?? 0) < 3) throw new Error(ErrParseJSON);
}

/** A subscriber whose dead letters wait in a queue, and then come back to it. */
async function looping(bus, handler, { sharesExchange = false, type = "classic", retry = false } = {}) {
  const stream = unique("stream");
  const exchange = `${stream}.topic.exchange`;
  // A name like that of a level of the delay ladder.
  const waiting = `${unique("retry")}.1`;
  const deadLetterExchange = sharesExchange ? exchange : unique("dlx");
  const channel = await bus.raw();
  await channel.assertExchange(deadLetterExchange, "topic");
  const back = { deadLetterExchange: exchange, deadLetterRoutingKey: "Key", messageTtl: 20 };
  await channel.assertQueue(waiting, { ...back, arguments: { "x-queue-type": type } });
  await channel.bindQueue(waiting, deadLetterExchange, "wait");
  const options = { stream, key: "Key", retry, deadLetterExchange, deadLetterRoutingKey: "wait" };
  return { ...(await subscriber(bus, handler, options)), channel, waiting, deadLetterExchange };
}

describe.concurrent("a dead-letter loop that ends by the count in x-death", () => {
  it.for([{}, { type: "quorum" }, { sharesExchange: true }])("ends, with %j", async (options, { bus, expect }) => {
    const { send, runs, queue, waiting, exchange, listParked } = await looping(bus, untilThird, options);
    await send(1);
    await expect.poll(() => runs.map(({ event }) => summaryOf(event))).toEqual(rounds);
    const time = { "!": "timestamp", value: expect.closeTo(Date.now() / 1000, -3) };
    expect(runs[3].event.deliveryInfo.headers).toMatchObject({
      "x-death": [
        { queue: waiting, "routing-keys": ["wait"], time },
        { queue, exchange, "routing-keys": ["Key"], time },
      ],
      "x-first-death-queue": queue,
      "x-first-death-reason": "rejected",
      "x-last-death-queue": waiting,
    });
    expect(await listParked()).toEqual([]);
  });

  it("counts rounds alone, though each has a retry through the delay ladder", async ({ bus, expect }) => {
    const handler = (event) => (deathsIn(event)[0]?.count === 3 ? undefined : failing());
    const { send, runs } = await looping(bus, handler, { retry: { delaysMs: [100] } });
    await send(1);
    await expect
      .poll(() => runs.map(({ event }) => summaryOf(event)))
      .toEqual(rounds.flatMap((round) => [round, round]).slice(0, -1));
  });

  it("shows its count to another client that reads the dead letters", async ({ bus, expect }) => {
    const { send, runs, channel, deadLetterExchange, queue } = await looping(bus, untilThird);
    const { queue: tap } = await channel.assertQueue(unique("tap"));
    await channel.bindQueue(tap, deadLetterExchange, "wait");
    await send(1);
    await expect.poll(() => runs).toHaveLength(4);
    expect((await bus.drain(tap)).map(({ properties }) => properties.headers["x-death"][0])).toMatchObject(
      [1, 2, 3].map((count) => ({ queue, reason: "rejected", count })),
    );
  });

  it.for(["{", "7", '[null,{"queue":1}]'])("begins anew after a history of %s", async (history, { bus, expect }) => {
    const { runs, channel, exchange } = await looping(bus, untilThird);
    channel.publish(exchange, "Key", Buffer.from("1"), {
      headers: { "hopline-key": "Key", "hopline-deaths": history },
    });
    await expect.poll(() => runs.map(({ event }) => summaryOf(event))).toEqual(rounds);
  });
});

it("a loop through the stream's own exchange ends for a message that no handler gets to see", async ({
  bus,
  expect,
}) => {
  const { channel, exchange, listParked } = await looping(bus, untilThird, { sharesExchange: true });
  channel.publish(exchange, "Key", Buffer.from("{bad"));
  await expect.poll(listParked).toMatchObject([{ reason: "undecodable" }]);
});

it("a dead-letter exchange that leads to the dead queue leaves a message its reason", async ({ bus, expect }) => {
  const { send, parked, channel, queue, waiting, deadLetterExchange, listParked } = await looping(bus, failing);
  await channel.deleteQueue(waiting);
  await channel.assertQueue(`${queue}.dead`, { arguments: { "x-queue-type": "quorum" } });
  await channel.bindQueue(`${queue}.dead`, deadLetterExchange, "wait");
  await send(1);
  await expect.poll(() => parked).toHaveLength(1);
  expect(await listParked()).toMatchObject([{ reason: "attempts-exhausted", routingKey: "Key" }]);
});
