import { checkTopologies, mermaid, validate, validateTopologies } from "hopline";
import { describe, expect, it } from "vitest";
import { failureOf, ownBus, sharedBus } from "../../../test/bus.js";

const newBus = sharedBus();

describe("the plan", () => {
  function bridge(bus) {
    const service = bus.service("bridge");
    const [legacy, tagged] = [
      { exchange: "legacy", type: "fanout" },
      { exchange: "tagged", type: "headers" },
    ];
    service.addExternalPublisher(legacy);
    service.addExternalPublisher({ queue: "jobs" });
    service.addExchangeBinding({ from: legacy, to: tagged });
    service.addExternalConsumer({ queue: "pdf", boundTo: { ...tagged, match: { format: "pdf" } } }, "#", () => {});
    service.addExternalConsumer({ queue: "mine", exclusive: true, boundTo: legacy }, "#", () => {});
    return service;
  }

  it("shows in a topology that passes every check", () => {
    const topology = bridge(newBus()).topology();
    expect(topology.endpoints).toMatchObject([
      { direction: "publish", exchangeName: "legacy", exchangeKind: "fanout" },
      { direction: "publish", queueName: "jobs" },
      { direction: "consume", exchangeName: "legacy", destinationExchange: "tagged" },
      { direction: "consume", exchangeName: "tagged", queueName: "pdf", bindingArguments: { format: "pdf" } },
      { direction: "consume", exchangeName: "legacy", queueName: "mine", ephemeral: true },
    ]);
    expect([validate(topology), validateTopologies([topology]), checkTopologies([topology])]).toEqual([null, null, []]);
    expect(mermaid([topology])).toMatch(/legacy\S* -\S+ \S*tagged/);
  });

  it("is what declare() creates, apart from exclusive queues", async () => {
    const bus = await ownBus();
    await bridge(bus).declare();
    const { management } = bus.vhost;
    const queues = (await management.queues()).map(({ name }) => name).filter((name) => !name.startsWith("hopline."));
    expect(queues.sort()).toEqual(["jobs", "pdf", "pdf.dead"]);
    expect(await management.bindings()).toContainEqual(
      expect.objectContaining({ source: "legacy", destination: "tagged" }),
    );
  });

  const topic = { exchange: "a", type: "topic" };
  const consume =
    (source, key = "#", options = {}) =>
    (service) =>
      service.addExternalConsumer(source, key, () => {}, options);
  it.for([
    [(service) => service.addExternalPublisher("orders"), /exchange or queue must be an object/],
    [(service) => service.addExternalPublisher({ exchange: "a" }), /type of exchange "a" must be one of topic/],
    [(service) => service.addExternalPublisher({ ...topic, durable: false }), /not "durable".*declare: false/],
    [(service) => service.addExternalPublisher({ ...topic, queue: "q" }), /not "queue"/],
    [(service) => service.addExternalPublisher({ ...topic, exchange: "amq.a", declare: true }), /"amq."/],
    [(service) => service.addExternalPublisher({ queue: "q", arguments: { a: () => {} } }), /arguments/],
    [(service) => service.addExchangeBinding({ from: topic, to: topic }), /routingKeys must be one key or more/],
    [(service) => service.addExchangeBinding({ from: topic }), /to must be an object/],
    [consume({ queue: "" }), /queue must be a name/],
    [consume({ queue: "q", boundTo: { ...topic, type: "direct" } }), /takes the wildcard in "#" as text/],
    [consume({ queue: "q", boundTo: { ...topic, match: {} } }), /match is for headers exchanges/],
    [consume({ queue: "q", exclusive: true, declare: false }), /exclusive queue belongs/],
    [consume({ queue: "q" }, "#", { ephemeral: true }), /ephemeral is for stream consumers/],
    [consume({ queue: "taken", arguments: { "x-max-priority": 5 } }), /"taken" describe it differently/],
    [(service) => service.addQueueConsumer("taken", "#", () => {}), /"taken" describe it differently/],
  ])("refuses what cannot work, and stays as it was: %#", async ([add, message]) => {
    const service = newBus().service("bridge");
    consume({ queue: "taken" }, "first")(service);
    const before = service.topology();
    const error = await failureOf(() => add(service));
    expect(error).toMatchObject({ code: "INVALID_OPTION", message: expect.stringMatching(message) });
    expect(service.topology()).toEqual(before);
  });
});
