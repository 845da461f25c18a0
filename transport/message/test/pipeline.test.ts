import { PermanentError } from "hopline";
import { describe, it } from "vitest";
import { failureOf, latch, sharedBus } from "../../../test/bus.js";
import { requestPair, streamPair } from "../../../test/pair.js";

const busFor = sharedBus();

function tracing(trace, name) {
  const around = (step) => async (message, next) => {
    trace.push(`${step} ${name}`);
    const outcome = await next(message);
    trace.push(`after ${step} ${name}`);
    return outcome;
  };
  return { publish: around("publish"), consume: around("consume") };
}

describe.concurrent("middleware", () => {
  it("runs as listed, the connection's outside the publisher's or handler's", async ({ expect, onTestFinished }) => {
    const out = [];
    const into = [];
    const { publisher, sender, receiver } = await streamPair(busFor(onTestFinished), {
      sender: { use: [tracing(out, "a")] },
      publisher: { use: [tracing(out, "c"), tracing(out, "d").publish] },
      receiver: { use: [tracing(into, "a")] },
      consumer: { use: [tracing(into, "c"), tracing(into, "d").consume] },
    });
    sender.use(tracing(out, "b"));
    receiver.use(tracing(into, "b"));
    await publisher.publish("Order", 1);

    const onion = (step) => [..."abcd"].map((n) => `${step} ${n}`).concat([..."dcba"].map((n) => `after ${step} ${n}`));
    expect(out).toEqual(onion("publish"));
    await expect.poll(() => into).toEqual(onion("consume"));
  });

  it("runs byte stages by phase, and in reverse on the way in", async ({ expect, onTestFinished }) => {
    const trace = [];
    const stage = (phase) => {
      const note = (step) => async (message) => {
        trace.push(`${step} ${phase}`);
        return message;
      };
      return { stage: { phase, pack: note("pack"), unpack: note("unpack") } };
    };
    const use = [stage("sign"), stage("compress")];
    const { publisher, events } = await streamPair(busFor(onTestFinished), {
      sender: { use },
      publisher: { use: stage("encrypt") },
      receiver: { use },
      consumer: { use: stage("encrypt") },
    });
    await publisher.publish("Order", 1);
    await expect.poll(() => events).toHaveLength(1);
    expect(trace.join()).toBe("pack compress,pack encrypt,pack sign,unpack sign,unpack encrypt,unpack compress");
  });

  it("changes and refuses messages in both directions", async ({ expect, onTestFinished }) => {
    const { publisher, payloads, parked } = await streamPair(busFor(onTestFinished), {
      publisher: {
        use(message, next) {
          if (message.payload === 0) throw new RangeError("not zero");
          return next({ ...message, payload: message.payload * 10 });
        },
      },
      consumer: {
        use(message, next) {
          const { event } = message;
          if (event.payload === 10) throw new PermanentError("not ten", { reason: "ten" });
          return next({ ...message, event: { ...event, payload: event.payload + 1 } });
        },
      },
    });
    await expect(publisher.publish("Order", 0)).rejects.toThrow(RangeError);
    await publisher.publish("Order", 1);
    await publisher.publish("Order", 2);
    await expect.poll(() => parked).toMatchObject([{ reason: "ten" }]);
    await expect.poll(payloads).toEqual([21]);
  });

  it("sees a request, its reply, and the kind of each", async ({ expect, onTestFinished }) => {
    const seen = [];
    const spy = {
      async publish(message, next) {
        const outcome = await next(message);
        seen.push(["publish", message.kind, outcome.reply]);
        return outcome;
      },
      consume: async (message, next) => `${await next(message)} to a ${message.kind}`,
    };
    const { publisher } = await requestPair(busFor(onTestFinished), {
      sender: { use: [spy] },
      consumer: { use: spy },
      handler: () => "yes",
    });
    expect(await publisher.request("Ask", 1)).toBe("yes to a request");
    await expect.poll(() => seen).toContainEqual(["publish", "result", undefined]);
    expect(seen).toContainEqual(["publish", "request", "yes to a request"]);
  });

  it("sends nothing when a byte stage forgets to return", async ({ expect, onTestFinished }) => {
    const use = { stage: { phase: "encrypt", pack() {} } };
    const { publisher } = await streamPair(busFor(onTestFinished), { publisher: { use } });
    expect((await failureOf(publisher.publish("Order", 1))).message).toContain("What a byte stage returns must be");
  });

  it("starts no handler during a pause, once its wait is over", async ({ expect, onTestFinished }) => {
    const permit = latch();
    let waiting = 0;
    const { publisher, consumer, events } = await streamPair(busFor(onTestFinished), {
      consumer: {
        async use(message, next) {
          waiting++;
          await message.wait(permit.opened);
          return next(message);
        },
      },
    });
    await publisher.publish("Order", 1);
    await expect.poll(() => waiting).toBe(1);
    await consumer.pause();
    permit.open();
    await publisher.publish("Order", 2);
    expect(events).toEqual([]);
    await consumer.resume();
    await expect.poll(() => events).toHaveLength(2);
  });

  it("keeps a consumer paused until every hold and its user have let go", async ({ expect, onTestFinished }) => {
    const { consumer } = await streamPair(busFor(onTestFinished));
    const [first, second] = [consumer.hold(), consumer.hold()];
    await consumer.resume();
    first();
    first();
    expect(consumer.status).toBe("paused");
    await consumer.pause();
    second();
    expect(consumer.status).toBe("paused");
    await consumer.resume();
    expect(consumer.status).toBe("consuming");
  });

  it("is refused where it could have no effect", ({ expect, onTestFinished }) => {
    const service = busFor(onTestFinished).service("orders");
    const consume = (message, next) => next(message);
    expect(() => service.addEventPublisher({ use: { consume } })).toThrow("has no effect on a publisher");
    expect(() => service.use(consume)).toThrow("{ publish }, { consume } or { stage }");
  });
});
