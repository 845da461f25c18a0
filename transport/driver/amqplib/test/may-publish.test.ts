import { expect, it } from "vitest";
import { sharedBus } from "../../../../test/bus.js";
import { open, paths } from "./paths.js";

const newBus = sharedBus();

it.for(paths)("%s, asking whether a publish is allowed sends nothing", async ([, reach]) => {
  const { connection, channel, queue, publish } = await open(newBus().url, reach);
  const asking = await connection.openChannel({ confirms: false, onLost: () => {} });
  const address = { exchange: "", routingKey: queue, headers: { CC: [queue] } };
  await asking.checkMayPublish([address, address]);
  await asking.checkMayPublish([address]);
  await expect(asking.checkMayPublish([{ ...address, exchange: "absent" }])).rejects.toMatchObject({ replyCode: 404 });

  expect(await publish({})).toBe("confirmed");
  expect(await channel.inspect(queue)).toMatchObject({ messages: 1 });
});
