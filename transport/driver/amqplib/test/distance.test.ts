import { FaultProxy } from "hopline/tck";
import { expect, it, onTestFinished, vi } from "vitest";
import { sharedBus } from "../../../../test/bus.js";
import { Distance } from "../distance.js";
import { reachInto } from "../internals.js";
import { open } from "./paths.js";

const newBus = sharedBus();

it("asks ever more rarely, takes the broker for near again after one quick answer, and then asks no more", async () => {
  let [now, tookMs, asked] = [0, 3, 0];
  const clock = vi.spyOn(performance, "now").mockImplementation(() => now);
  onTestFinished(() => clock.mockRestore());
  const distance = new Distance(async () => {
    asked++;
    now += tookMs;
  });
  const after = async (acks) => {
    for (let ack = 0; ack < acks; ack++) await distance.onAck();
    return [distance.isNear, asked];
  };
  expect(await after(50)).toEqual([true, 3]);
  expect(await after(950)).toEqual([false, 11]);
  tookMs = 1;
  expect(await after(10_000)).toEqual([true, 12]);
});

it("finds that a broker behind a delay is far away", async () => {
  const proxy = await FaultProxy.start(newBus().url, { delayMs: 3 });
  onTestFinished(() => proxy.close());
  const { channel, queue, publish } = await open(proxy.url, reachInto);
  await Promise.all(Array.from({ length: 60 }, () => publish()));
  expect(channel.gainsByFewerAcks).toBe(true);
  await channel.consume(queue, 5, ({ tag }) => channel.ack(tag, false));
  await expect.poll(() => channel.gainsByFewerAcks).toBe(false);
});
