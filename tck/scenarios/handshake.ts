import { adaptersOwn, Mismatch, refusalOf } from "../runner/failures.js";
import { KEY } from "./cast.js";
import type { Scenario } from "./scenario.js";

export const handshake: Scenario = {
  name: "hello, an error and shutdown",
  requirement: "1.1",
  async run(stage) {
    const adapter = await stage.spawn();
    stage.phase = "probes";
    const stray = { serviceName: stage.name("absent"), publisherKey: "event-stream", routingKey: KEY, payload: {} };
    if (!(await refusalOf(adapter.call("publish", stray)))) {
      const excuse = adaptersOwn("It alone knows which services it has started.");
      stage.note(new Mismatch("a publish by a service that was never started", "an error", "a result", excuse));
    }
    await adapter.shutDown();
  },
};
