import type { Client, MakeClient } from "./clients/client.js";
import { loads } from "./load.js";
import { type Measurement, Meter } from "./meter.js";
import type { ClientName, Scenario } from "./scenarios.js";

/** What a client's process is asked to do next. Its connections stay open until `close`. */
export type Assignment = { task: "measure" | "respond" | "close"; url: string; scenario: Scenario };

const name = process.argv[2] as ClientName;
const file = name.replace(/^@|[+/].*/g, "");
const startedAt = performance.now();
const module: { make: MakeClient } | typeof import("./clients/limit.js") = await import(`./clients/${file}.js`);
const importMs = performance.now() - startedAt;
let open: Pick<Client, "close"> | undefined;

async function carryOut({ task, url, scenario }: Assignment): Promise<Measurement | "done"> {
  const meter = new Meter(scenario);
  if (task === "close") await open?.close();
  else if ("runLimit" in module) open = await module.runLimit(url, scenario, meter);
  else {
    const client = module.make(url, scenario, name);
    open = client;
    await (task === "respond" ? client.respond?.() : loads[scenario.work](client, scenario, meter));
  }
  return task === "measure" ? meter.result(importMs) : "done";
}

process.on("message", async (assignment: Assignment) => process.send?.(await carryOut(assignment)));
process.on("disconnect", () => process.exit());
process.send?.("done");
