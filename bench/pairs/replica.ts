import { setTimeout as sleep } from "node:timers/promises";
import { Connection } from "hopline";
import { type Order, routingKey, service } from "../workload.js";

/** What a replica's process is asked. It answers with its {@link Progress}. */
export type Request = { readonly url?: string };

export type Progress = { readonly handled: number; readonly owned: number };

let connection: Connection | undefined;
let handled = 0;

async function start(url: string): Promise<void> {
  const work = async (): Promise<void> => {
    await sleep(10);
    handled++;
  };
  connection = new Connection({ url, serviceName: service });
  connection.addEventConsumer<Order>(routingKey, work, {
    orderBy: ({ payload }) => payload.n % 4000,
    partitions: 16,
    concurrency: 5,
  });
  await connection.start();
}

process.on("message", async ({ url }: Request) => {
  if (url) await start(url);
  const owned = connection?.health().consumers[0]?.partitions?.owned.length ?? 0;
  process.send?.({ handled, owned } satisfies Progress);
});
process.on("disconnect", () => void connection?.close());
process.send?.("done");
