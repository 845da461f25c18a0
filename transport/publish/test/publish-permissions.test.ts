import { expect, it } from "vitest";
import { upTo } from "../../../test/failing.js";
import { PublishPermissions } from "../publish-permissions.js";

it("asks about many keys at once, and remembers only the latest", async () => {
  const questions: number[] = [];
  const permissions = new PublishPermissions({ checkMayPublish: async ({ length }) => void questions.push(length) });
  const addresses = upTo(3000).map((id) => ({ exchange: "events", routingKey: `Order.${id}`, headers: {} }));
  for (const [at, address] of addresses.entries()) await permissions.check(address, addresses.slice(at));
  expect(questions).toEqual([512, 512, 512, 512, 512, 440]);

  await permissions.check(addresses[0]);
  expect(questions).toHaveLength(7);
});
