import { OUTCOME } from "../../runner/excuses.js";
import { Mismatch, type Refusal, refusalOf } from "../../runner/failures.js";
import { events, KEY, publisher } from "../cast.js";
import type { Scenario } from "../scenario.js";

export const publishingScenarios: Scenario[] = [
  {
    name: "withheld confirm",
    requirement: "5.1",
    async run(stage) {
      const { service: depot, proxy } = await stage.startBehindProxy("depot", [publisher]);
      const tap = await stage.witness.tap(events());
      // A transport may open its channel at the first publish.
      await depot.publish(KEY, stage.mark());

      proxy.stall("toClient");
      const payload = stage.mark();
      const outcome = refusalOf(depot.publish(KEY, payload)).then((refusal) => (refusal ? "failed" : "succeeded"));
      const withheld = stage.seen(tap, payload).then(() => stage.pause());
      if ((await Promise.race([outcome, withheld])) === "succeeded") {
        stage.note(new Mismatch("a publish whose confirm the proxy holds back", "no result yet", "a result"), OUTCOME);
      }
      proxy.restore();
      await outcome;
    },
  },
  {
    name: "refused publish",
    requirement: "5.2",
    async run(stage) {
      const depot = await stage.start("depot", [publisher]);
      await stage.witness.obstruct(events("Parcel.Refused"));
      if (!(await refusalOf(depot.publish("Parcel.Refused", stage.mark())))) {
        stage.note(new Mismatch("a publish that the broker answers with basic.nack", "an error", "a result"), OUTCOME);
      }
      const tap = await stage.witness.tap(events());
      const next = stage.mark();
      await depot.publish(KEY, next);
      await stage.seen(tap, next);
    },
  },
  {
    name: "cut while publishing",
    requirement: "5.3",
    async run(stage) {
      const { service: depot, proxy } = await stage.startBehindProxy("depot", [publisher]);
      const tap = await stage.witness.tap(events());
      const ledger = stage.ledger();
      const publish = (): Promise<void> => ledger.enter((payload) => depot.publish(KEY, payload));
      const attempt = (): Promise<Refusal | undefined> => refusalOf(publish());
      const expectPublishing = async (): Promise<void> => {
        const refusal = await attempt();
        if (refusal) throw new Mismatch("a publish after the cut", "a result", refusal.actual);
      };
      // Once a publish has worked, what fails after a cut is not the adapter's way of calling.
      await publish();

      // First the message is lost on its way to the broker, and then its confirm on the way back.
      for (const direction of ["toBroker", "toClient"] as const) {
        for (let count = stage.dice.between(2, 8); count > 0; count--) await attempt();
        proxy.stall(direction);
        await Promise.all([attempt(), stage.pause().then(() => proxy.cut())]);
        if (!(await stage.check(() => stage.eventually(expectPublishing, stage.recoveryMs)))) break;
      }
      const expectAllArrived = (): void =>
        ledger.expectAllIn("on the broker, of those reported as published", tap.messages);
      await stage.check(() => stage.eventually(expectAllArrived), OUTCOME);
    },
  },
];
