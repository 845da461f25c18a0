import { unique } from "../../../test/bus.js";
import { failing } from "../../../test/failing.js";
import { testsOnBus } from "../../../test/loop.js";

const it = testsOnBus();

it("answers NServiceBus only with the result of a command, and parks one that fails", async ({ bus, expect }) => {
  const [queue, replyTo, service, raw] = [unique("billing"), unique("Sales"), bus.service("billing"), await bus.raw()];
  const [parked, replies] = [[], []];
  service.addExternalConsumer(
    { queue, replies: true },
    "#",
    ({ id }) => (id === "fails" ? failing() : id === "has no result" ? undefined : id),
    { concurrency: 1, retry: { delaysMs: [] }, onParked: ({ id }) => parked.push(id) },
  );
  await service.start();
  await raw.assertQueue(replyTo);
  await raw.consume(replyTo, (reply) => replies.push(reply), { noAck: true });
  const intents = { event: "Publish", reply: "Reply", "has no result": "Send", fails: "Send", asks: "Send" };
  for (const [messageId, intent] of Object.entries(intents)) {
    const headers = { "NServiceBus.MessageIntent": intent };
    raw.sendToQueue(queue, Buffer.from("{}"), { messageId, correlationId: messageId, replyTo, headers });
  }
  await expect.poll(() => [parked, replies.at(-1)?.properties.correlationId]).toEqual([["fails"], "asks"]);
  // NServiceBus refuses a message without an id.
  expect(replies).toMatchObject([
    { properties: { messageId: expect.any(String), headers: { "NServiceBus.MessageIntent": "Reply" } } },
  ]);
});
