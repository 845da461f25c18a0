import { connect } from "amqplib";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { latch, sharedBus, unique } from "../../../../test/bus.js";
import { parseBrokerUrl } from "../../broker-url.js";
import { dialAmqplib } from "../connection.js";
import { reachInto } from "../internals.js";
import { paths } from "./paths.js";
import { bytes, long, short } from "./wire.js";

const newBus = sharedBus();
const message = (routingKey, headers = {}) => ({
  ...{ exchange: "", routingKey, mandatory: true },
  ...{ properties: { headers }, body: Buffer.from("body") },
});

// If these fail after an upgrade, hopline still works, but without what internals.ts buys. Adapt that file.
describe("the installed amqplib", () => {
  async function reached() {
    const model = await connect(newBus().url);
    onTestFinished(() => model.close());
    const internals = reachInto(model);
    const channel = await model.createConfirmChannel();
    expect(internals?.knows(channel)).toBe(true);
    const { queue } = await channel.assertQueue("", { exclusive: true });
    const publish = (headers) => new Promise((resolve) => internals.publish(channel, message(queue, headers), resolve));
    return { model, internals, channel, queue, publish };
  }

  it("lets us publish our own frames, take deliveries, and see their properties as they came", async () => {
    const { internals, channel, queue, publish } = await reached();
    const [usual, taken, decodedHere] = [vi.fn(), latch(), latch()];
    internals.takeDeliveries(channel, taken.open, decodedHere.open);
    await channel.consume(queue, usual);
    const large = "ü".repeat(50_000);
    expect(await publish({ large })).toBeNull();
    const raw = internals.rawPropertiesOf((await taken.opened).properties);
    expect(bytes([0x20, 0], long(short("large"), "S", long(large))).equals(raw)).toBe(true);
    await publish({ small: "x" });
    expect(await decodedHere.opened).toMatchObject({ tag: 2, properties: { headers: { small: "x" } } });
    expect(usual).not.toHaveBeenCalled();
  });

  it("lets us write the frames of one turn to the socket at once", async () => {
    const { model, publish } = await reached();
    const writes = vi.spyOn(model.connection.stream, "_write");
    const burst = () => Promise.all(Array.from({ length: 50 }, () => publish()));
    // The first frame of all goes ahead, in case it has no company.
    await burst();
    expect(writes).toHaveBeenCalledTimes(2);
    await burst();
    expect(writes).toHaveBeenCalledTimes(3);
  });

  it("does not let a channel's close overtake its acknowledgements", async () => {
    const { model, internals, channel, queue, publish } = await reached();
    await Promise.all([publish(), publish(), publish()]);
    for (const { fields } of [await channel.get(queue), await channel.get(queue)]) {
      internals.ack(channel, fields.deliveryTag, false);
    }
    await channel.close();
    expect(await (await model.createChannel()).checkQueue(queue)).toMatchObject({ messageCount: 1 });
  });

  it("is left alone if any part that we use looks different", async () => {
    const { internals, channel } = await reached();
    const model = await connect(newBus().url);
    onTestFinished(() => model.close());
    for (const part of [
      "stream",
      "frameMax",
      "maxFrameSize",
      "unparsed",
      "recvFrame",
      "sentSinceLastCheck",
      "recvSinceLastCheck",
    ]) {
      expect(reachInto({ connection: { __proto__: model.connection, [part]: undefined } }), part).toBeUndefined();
    }
    expect(reachInto({})).toBeUndefined();
    expect(reachInto(model)).toBeDefined();
    for (const part of ["ch", "pushConfirmCallback", "accept", "handleMessage"]) {
      expect(internals.knows({ __proto__: channel, [part]: undefined }), part).toBe(false);
    }
    expect(internals.knows(channel.removeAllListeners("delivery"))).toBe(false);
  });
});

it.for(paths)("the driver works %s", async ([, reach]) => {
  const socket = new AbortController();
  const [onLost, cancelled] = [vi.fn(), latch()];
  const options = { heartbeatSeconds: 10, clientProperties: {}, signal: socket.signal, onLost, onBlocked: onLost };
  const connection = await dialAmqplib({ address: parseBrokerUrl(newBus().url), ...options }, reach);
  onTestFinished(() => connection.close());
  const sender = await connection.openChannel({ confirms: true, onLost });
  const publish = (publication) => new Promise((resolve) => sender.publish(publication, resolve));
  const queue = unique("driver");
  await sender.declare({
    kind: "queue",
    name: queue,
    arguments: { "x-max-length": 2n, "x-overflow": "reject-publish" },
  });

  const headers = { text: "ü", big: [2n ** 40n], bytes: Buffer.of(255), at: { "!": "timestamp", value: 1 } };
  await expect(publish(message(queue, { large: "x".repeat(200_000) }))).rejects.toMatchObject({ code: "TOO_LARGE" });
  const publications = [message(queue, headers), message("nowhere"), message(queue), message(queue)];
  expect(await Promise.all(publications.map(publish))).toEqual(["confirmed", "returned", "confirmed", "refused"]);

  const receiver = await connection.openChannel({ confirms: false, onLost: cancelled.open });
  const deliveries = [];
  await receiver.consume(queue, 1, (delivery) => receiver.ack(deliveries.push(delivery), false));
  await expect.poll(() => deliveries.length).toBe(2);
  expect(deliveries[0]).toMatchObject({
    body: Buffer.from("body"),
    properties: { headers: { ...headers, big: [2 ** 40] } },
  });
  expect(await publish({ ...deliveries[0], mandatory: true, original: deliveries[0] })).toBe("confirmed");
  await expect.poll(() => deliveries[2]?.properties.headers).toEqual(deliveries[0].properties.headers);

  await (await newBus().raw()).deleteQueue(queue);
  expect(await cancelled.opened).toMatchObject({ scope: "channel", message: expect.stringContaining("cancelled") });
  expect(onLost).not.toHaveBeenCalled();
});
