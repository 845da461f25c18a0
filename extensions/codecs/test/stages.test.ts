import { createDecipheriv, randomBytes } from "node:crypto";
import { brotliCompressSync, brotliDecompressSync, constants, gunzipSync, gzipSync } from "node:zlib";
import fc from "fast-check";
import { NoData, redriveParked } from "hopline";
import { brotli, encrypt, gzip, protobuf } from "hopline/codecs";
import { guard, sign } from "hopline/middleware";
import { describe, it } from "vitest";
import { failureOf, sharedBus } from "../../../test/bus.js";
import { requestPair, streamPair, wiretap } from "../../../test/pair.js";

const busFor = sharedBus();
const key = randomBytes(32);
const keys = { one: key };
const text = (length) => "order ".repeat(length / 6);
const reasons = (parked) => Object.fromEntries(parked.map(({ deliveryInfo, reason }) => [deliveryInfo.key, reason]));

describe.concurrent("compression", () => {
  it.for([
    ["gzip", gzip, brotli, gunzipSync],
    ["br", brotli, gzip, brotliDecompressSync],
  ])(
    "writes %s where it pays, and keeps the order",
    async ([name, own, other, inflate], { expect, onTestFinished }) => {
      const bus = busFor(onTestFinished);
      const { publisher, exchange, payloads } = await streamPair(bus, {
        sender: { use: [own()] },
        receiver: { use: [other()] },
      });
      const tap = await wiretap(bus, exchange);
      const sent = [text(600_000), text(60), text(6000), randomBytes(2000)];
      await Promise.all(sent.map((payload) => publisher.publish("Order", payload)));
      const wire = [await tap.take(), await tap.take(), await tap.take(), await tap.take()];
      expect(wire.map(({ contentEncoding }) => contentEncoding)).toEqual([name, undefined, name, undefined]);
      expect(JSON.parse(inflate(wire[0].body))).toBe(sent[0]);
      await expect.poll(() => payloads().length).toBe(4);
      expect(payloads()).toEqual(sent);
    },
  );

  it("inflates up to maxMessageBytes, and parks the rest untouched", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const maxMessageBytes = 100_000;
    const { exchange, queue, events, parked } = await streamPair(bus, { receiver: { use: [gzip()], maxMessageBytes } });
    const tap = await wiretap(bus, exchange);
    const full = gzipSync(Buffer.alloc(maxMessageBytes));
    const params = { [constants.BROTLI_PARAM_QUALITY]: 1 };
    const cases = {
      full: ["GZIP", full],
      over: ["gzip", gzipSync(Buffer.alloc(maxMessageBytes + 1))],
      members: ["gzip", Buffer.concat(Array(1000).fill(full))],
      brotli: ["br", brotliCompressSync(Buffer.alloc(20_000_000), { params })],
      nested: ["gzip, gzip", gzipSync(full)],
      cut: ["gzip", full.subarray(0, 50)],
      plain: ["br", Buffer.from("not compressed")],
      unknown: ["zstd", full],
    };
    for (const [key, [contentEncoding, body]] of Object.entries(cases)) {
      await tap.send({ key, body, contentEncoding, contentType: "application/octet-stream" });
    }
    await expect
      .poll(() => reasons(parked))
      .toEqual({
        over: "too-large",
        members: "too-large",
        brotli: "too-large",
        nested: "unknown-encoding",
        cut: "undecodable",
        plain: "undecodable",
        unknown: "unknown-encoding",
      });
    expect(events.map(({ payload }) => payload.length)).toEqual([maxMessageBytes]);
    const dead = await bus.drain(`${queue}.dead`);
    expect(
      dead.filter(({ content, properties }) => content.equals(cases[properties.headers["hopline-key"]][1])),
    ).toHaveLength(7);
  });

  it("works off the event loop when either side is large", async ({ expect }) => {
    const { stage } = gzip();
    const context = { maxMessageBytes: 2 ** 24 };
    const small = stage.pack({ body: Buffer.from(text(6000)), headers: {} }, context);
    const large = stage.pack({ body: Buffer.from(text(600_000)), headers: {} }, context);
    const steps = [small, large, stage.unpack(small, context), stage.unpack(await large, context)];
    expect(steps.map((step) => step instanceof Promise)).toEqual([false, true, false, true]);
  });
});

describe.concurrent("encrypt", () => {
  it("writes the documented format, with a new nonce each time", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const { publisher, exchange, payloads } = await streamPair(bus, {
      sender: { use: [encrypt({ keys: { one: `${key.toString("base64")}\n` } })] },
      receiver: { use: [encrypt({ keys: { one: key.toString("hex"), two: randomBytes(32) }, sendWith: "two" })] },
    });
    const tap = await wiretap(bus, exchange);
    for (const payload of ["card", "card", NoData]) await publisher.send({ routingKey: "Order", id: "1", payload });
    await expect.poll(payloads).toEqual(["card", "card", undefined]);

    const [{ body, contentEncoding }, second] = [await tap.take(), await tap.take()];
    expect(body).not.toEqual(second.body);
    expect([contentEncoding, body.toString("latin1", 0, 4)]).toEqual(["aes-256-gcm", "\x03one"]);
    const decipher = createDecipheriv("aes-256-gcm", key, body.subarray(4, 16)).setAuthTag(body.subarray(-16));
    decipher.setAAD(Buffer.from('["1","orders","Order","application/json","application/json","aes-256-gcm",false]'));
    expect(`${decipher.update(body.subarray(16, -16))}${decipher.final()}`).toBe('"card"');
  });

  it("parks plaintext, and what it cannot open, each with its reason", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const { publisher, sender, stream, exchange, payloads, parked } = await streamPair(bus, {
      publisher: { use: encrypt({ keys }) },
      receiver: { use: [encrypt({ keys }), gzip()] },
    });
    const tap = await wiretap(bus, exchange);
    await publisher.publish("Order", 1);
    const sent = await tap.take();
    const using = (use) => sender.addCustomStreamPublisher(stream, { use });
    await using([]).publish("plain", 2);
    await using(gzip()).publish("compressed", text(6000));
    await using(encrypt({ keys: { two: key } })).publish("unknown", 2);
    await using(encrypt({ keys: { one: randomBytes(32) } })).publish("wrong", 2);
    await tap.send({ ...sent, key: "altered", body: sent.body.map((byte, at) => (at === 16 ? byte ^ 1 : byte)) });
    await tap.send({ ...sent, key: "moved", headers: { ...sent.headers, "cloudEvents:id": "2" } });
    await tap.send({ ...sent, key: "relabelled", contentType: "text/plain" });
    await tap.send({ ...sent, key: "cut", body: sent.body.subarray(0, 20) });
    await expect
      .poll(() => reasons(parked))
      .toEqual({
        plain: "not-encrypted",
        compressed: "not-encrypted",
        unknown: "unknown-key",
        wrong: "wrong-key",
        altered: "wrong-key",
        moved: "wrong-key",
        relabelled: "wrong-key",
        cut: "undecodable",
      });
    expect(payloads()).toEqual([1]);
  });

  it("can be rolled out reader first", async ({ expect, onTestFinished }) => {
    const reading = encrypt({ keys, sendWith: false, allowPlaintext: true });
    const bus = busFor(onTestFinished);
    const { publisher, sender, exchange, payloads } = await streamPair(bus, {
      sender: { use: [reading] },
      receiver: { use: [reading] },
    });
    const tap = await wiretap(bus, exchange);
    await publisher.publish("Order", 1);
    sender.use(encrypt({ keys }));
    await publisher.publish("Order", 2);
    expect([(await tap.take()).contentEncoding, (await tap.take()).contentEncoding]).toEqual([
      undefined,
      "aes-256-gcm",
    ]);
    await expect.poll(payloads).toEqual([1, 2]);
  });

  it("opens what it sealed, and nothing with a bit flipped", ({ expect }) => {
    const { stage } = encrypt({ keys });
    const property = fc.property(fc.uint8Array(), fc.nat(), (body, bit) => {
      const sealed = stage.pack({ body, headers: {} });
      expect(Buffer.compare(stage.unpack(sealed).body, body)).toBe(0);
      sealed.body[(bit >> 3) % sealed.body.length] ^= 1 << (bit & 7);
      expect(() => stage.unpack(sealed)).toThrow(expect.objectContaining({ name: "PermanentError" }));
    });
    fc.assert(property, { seed: 7 });
  });

  it.for([
    ["hunter2", "must be a plain object"],
    [{ keys: "hunter2" }, "keys must be a plain object"],
    [{ keys: {} }, "one or more keys"],
    [{ keys: { one: "hunter2" } }, "must be 32 bytes"],
    [{ keys: { one: key, two: key } }, "sendWith must be"],
    [{ keys, sendWith: "hunter2" }, "sendWith must be"],
    [{ keys, sendWith: "" }, "sendWith must be"],
  ])("refuses bad options, and shows no secret: case %#", async ([options, message], { expect }) => {
    const error = await failureOf(() => encrypt(options));
    expect(error.message).toContain(message);
    expect(error.message).not.toContain("hunter2");
  });
});

describe.concurrent("all of them together", () => {
  const proto = 'syntax = "proto3"; message Note { string text = 1; }';
  const codec = protobuf({ Order: "Note", Ask: { request: "Note", response: "Note" } }, { proto });
  const use = [guard({ secret: key }), encrypt({ keys }), sign({ secret: key }), brotli()];
  const ends = { sender: { use }, publisher: { codec }, receiver: { use, codecs: [codec] } };
  const note = { text: text(6000) };

  it("carry an event through a retry and a redrive", async ({ expect, onTestFinished }) => {
    const bus = busFor(onTestFinished);
    const { publisher, exchange, queue, payloads, parked } = await streamPair(bus, {
      ...ends,
      consumer: { retry: { delaysMs: [1] } },
      handler: () => payloads().length > 2 || Promise.reject(new Error("not yet")),
    });
    const tap = await wiretap(bus, exchange);
    await publisher.publish("Order", note);
    const { body, contentType, contentEncoding } = await tap.take();
    expect([contentType, contentEncoding, body.length < 200]).toEqual([
      "application/protobuf",
      "br, aes-256-gcm",
      true,
    ]);
    await expect.poll(() => parked).toHaveLength(1);
    await redriveParked({ url: bus.url, queue });
    await expect.poll(payloads).toEqual([note, note, note]);
  });

  it("carry a request, its reply and its error", async ({ expect, onTestFinished }) => {
    const replies = [];
    const spy = { stage: { phase: "sign", unpack: (message) => replies.push(message) && message } };
    const { publisher } = await requestPair(busFor(onTestFinished), {
      ...ends,
      publisher: { codec, use: spy },
      handler: ({ payload }) => (payload.text ? payload : Promise.reject(new Error("card declined"))),
    });
    expect(await publisher.request("Ask", note)).toEqual(note);
    expect(await failureOf(publisher.request("Ask", {}))).toMatchObject({ remote: { message: "card declined" } });
    expect(replies.map(({ contentEncoding }) => contentEncoding)).toEqual(["br, aes-256-gcm", "aes-256-gcm"]);
    expect(Buffer.from(replies[1].body).includes("card declined")).toBe(false);
  });

  it("tell a caller which side lacks the encryption", async ({ expect, onTestFinished }) => {
    const end = { use: [encrypt({ keys })] };
    const plainCaller = await requestPair(busFor(onTestFinished), { receiver: end });
    await expect(plainCaller.publisher.request("Ask", 1)).rejects.toThrow(/failed in .* is not encrypted/);
    const plainResponder = await requestPair(busFor(onTestFinished), { sender: end });
    await expect(plainResponder.publisher.request("Ask", 1)).rejects.toThrow(/claims .* No byte stage reads/);
  });
});
