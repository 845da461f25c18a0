import { PASSED_ON, SCRIPTED } from "../../runner/excuses.js";
import { expectEqual, Mismatch } from "../../runner/failures.js";
import type { Service } from "../../runner/service.js";
import { carrying, type Stage } from "../../runner/stage.js";
import type { RawMessage } from "../../runner/witness.js";
import { runsReach } from "../behaviour/delivery.js";
import { consumer, events, KEY, publisher } from "../cast.js";
import { checkBroker } from "../declarations.js";
import type { Scenario } from "../scenario.js";

const POISON_KEY = "Parcel.Poison";
const SPIN_WINDOW_MS = 1_000;
const SPIN_RUNS = 10;

/** The service's topology is whole again, and it has exactly one consumer, which works. */
async function expectRecovered(stage: Stage, service: Service): Promise<void> {
  // A consumer that has no queue or no binding gets nothing, which would be the same failure again.
  if (!(await checkBroker(stage, [service], stage.recoveryMs))) return;
  const payload = stage.mark();
  await stage.witness.send(events(), payload);
  await stage.check(() => stage.handled(service, payload, stage.recoveryMs));
  await stage.eventually(async () => {
    expectEqual(`consumers of ${service.queue}`, 1, (await stage.witness.inspect(service.queue))?.consumers);
  });
}

export const consumingScenarios: Scenario[] = [
  {
    name: "cut while consuming",
    requirement: "5.4",
    async run(stage) {
      const { service: tracking, proxy } = await stage.startBehindProxy("tracking", [consumer()]);
      await stage.warmUp(tracking, events());
      const ledger = stage.ledger();
      // First the deliveries are lost on their way to the service, and then its acknowledgements on the way back.
      for (const direction of ["toClient", "toBroker"] as const) {
        proxy.stall(direction);
        await ledger.enterMany(stage.dice.between(5, 15), (payload) => stage.witness.send(events(), payload));
        await stage.pause();
        proxy.cut();
        await ledger.enterMany(5, (payload) => stage.witness.send(events(), payload));
        await stage.delivered(tracking, (all) => ledger.expectAllIn("handled after the cut", all), stage.recoveryMs);
      }
      await expectRecovered(stage, tracking);
    },
  },
  {
    name: "topology lost in an outage",
    requirement: "5.5",
    async run(stage) {
      const { service: tracking, proxy } = await stage.startBehindProxy("tracking", [consumer()]);
      await stage.warmUp(tracking, events());
      proxy.refuse();
      proxy.cut();
      await stage.management.deleteQueue(tracking.queue);
      await stage.management.deleteExchange(events().exchange);
      await stage.pause(stage.dice.between(200, 600));
      proxy.restore();
      await expectRecovered(stage, tracking);
    },
  },
  {
    name: "stalled link",
    requirement: "5.6",
    async run(stage) {
      const { service: tracking, proxy } = await stage.startBehindProxy("tracking", [consumer()], { heartbeat: "1" });
      await stage.warmUp(tracking, events());
      proxy.stall();
      const ledger = stage.ledger();
      await ledger.enterMany(5, (payload) => stage.witness.send(events(), payload));
      await stage.delivered(tracking, (all) => ledger.expectAllIn("handled over a new link", all), stage.recoveryMs);
      proxy.restore();
    },
  },
  {
    name: "deleted queue",
    requirement: "5.7",
    async run(stage) {
      const tracking = await stage.start("tracking", [consumer()]);
      await stage.warmUp(tracking, events());
      await stage.management.deleteQueue(tracking.queue);
      await expectRecovered(stage, tracking);
    },
  },
  {
    name: "poison message",
    requirement: "5.8",
    needs: ["handlers"],
    async run(stage) {
      const poisoned = consumer(POISON_KEY, { handler: { failures: "always" } });
      const tracking = await stage.start("tracking", [consumer(), poisoned], await stage.spawn());
      const poison = stage.mark();
      await stage.witness.send(events(POISON_KEY), poison);
      await stage.handled(tracking, poison);
      await stage.pause(SPIN_WINDOW_MS);
      const runs = carrying(await tracking.received(), poison).length;
      if (runs > SPIN_RUNS) {
        stage.note(new Mismatch("runs of the failing handler in its first second", `at most ${SPIN_RUNS}`, runs));
      }

      const ledger = stage.ledger();
      await ledger.enterMany(10, (payload) => stage.witness.send(events(), payload));
      await stage.delivered(tracking, (all) => ledger.expectAllIn("handled behind the poison message", all));
      // The handler never succeeds, so a transport that retries in place could not close.
      await tracking.crash();
    },
  },
  {
    name: "out of attempts",
    requirement: "5.9",
    needs: ["handlers", "attempt-limit"],
    async run(stage) {
      const tracking = await stage.start("tracking", [
        consumer(KEY, { handler: { failures: "always" }, maxAttempts: 3 }),
      ]);
      const poison = stage.mark();
      await stage.witness.send(events(), poison);
      const reached = await runsReach(stage, tracking, poison, 3);
      await stage.pause(SPIN_WINDOW_MS);
      const runs = carrying(await tracking.received(), poison).length;
      if (runs > 3) {
        stage.note(new Mismatch("runs of the failing handler", 3, runs), PASSED_ON);
        // The message is still being retried, so it is not yet to be kept.
        return;
      }

      const kept: RawMessage[] = [];
      const expectKept = async (): Promise<void> => {
        for (const { name, exclusive } of await stage.management.queues()) {
          if (name !== tracking.queue && !exclusive) kept.push(...(await stage.witness.drain(name)));
        }
        expectEqual(
          "messages kept in the other queues of the vhost",
          [poison],
          kept.map(({ payload }) => payload),
        );
      };
      await stage.check(() => stage.eventually(expectKept), reached ? undefined : SCRIPTED);
    },
  },
  {
    name: "close under load",
    requirement: "5.10",
    needs: ["handlers"],
    async run(stage) {
      const working = consumer(KEY, { handler: { delayMs: 1_000, forwardAs: "Parcel.Tracked" } });
      const tracking = await stage.start("tracking", [publisher, working]);
      const finished = await stage.witness.tap(events("Parcel.Tracked"));
      const ledger = stage.ledger();
      await ledger.enterMany(100, (payload) => stage.witness.send(events(), payload));
      const begun = await stage.delivered(tracking, (messages) => {
        const entries = ledger.entriesIn(messages);
        if (entries.length === 0) throw new Mismatch(`deliveries to ${tracking.name}`, "some", "nothing");
        return entries;
      });
      await tracking.close();

      const left = await stage.leftIn(tracking.queue);
      const everywhere = (): RawMessage[] => [...finished.messages, ...left];
      const expectFinished = (): void => {
        const done = ledger.entriesIn(finished.messages);
        const unfinished = begun.filter((entry) => !done.includes(entry));
        expectEqual("handlers that began before the close and never finished", [], unfinished);
      };
      await stage.check(() => stage.eventually(expectFinished), SCRIPTED);
      await stage.check(
        () => stage.eventually(() => ledger.expectAllIn("finished or still queued", everywhere())),
        SCRIPTED,
      );
      ledger.expectNoneTwiceIn("finished or still queued", everywhere());
    },
  },
];
