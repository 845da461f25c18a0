import type { ReceivedMessage } from "../../protocol.js";
import { SCRIPTED } from "../../runner/excuses.js";
import { expectEqual, Mismatch, unclear } from "../../runner/failures.js";
import type { Service } from "../../runner/service.js";
import { carrying, type Marked, type Stage } from "../../runner/stage.js";
import { consumer, events, KEY, publisher } from "../cast.js";
import { ANY_ID } from "../implied.js";
import type { Scenario } from "../scenario.js";

const LONGER_THAN_THE_SCENARIO_MS = 600_000;

/** Tells whether the payload comes to a failing handler at least this often. */
export function runsReach(stage: Stage, service: Service, payload: Marked, runs: number): Promise<boolean> {
  const expectRuns = (messages: ReceivedMessage[]): void => {
    const count = carrying(messages, payload).length;
    if (count < runs) throw new Mismatch(`runs of the failing handler at ${service.name}`, runs, count);
  };
  return stage.check(() => stage.delivered(service, expectRuns, stage.recoveryMs), SCRIPTED);
}

export const deliveryScenarios: Scenario[] = [
  {
    name: "acknowledges what it handled",
    requirement: "4.1",
    async run(stage) {
      const tracking = await stage.start("tracking", [consumer()]);
      const ledger = stage.ledger();
      await ledger.enterMany(10, (payload) => stage.witness.send(events(), payload));
      await stage.delivered(tracking, (messages) => ledger.expectAllIn("handled", messages));
      await stage.pause();
      await tracking.close();
      expectEqual(`handled messages left in ${tracking.queue}`, 0, (await stage.leftIn(tracking.queue)).length);
    },
  },
  {
    name: "crash in mid-handler",
    requirement: "4.2",
    needs: ["handlers"],
    async run(stage) {
      const slow = consumer(KEY, { handler: { delayMs: LONGER_THAN_THE_SCENARIO_MS } });
      const tracking = await stage.start("tracking", [slow, consumer("Parcel.Lost")], await stage.spawn());
      const payload = stage.mark();
      await stage.witness.send(events(), payload);
      // A transport that acknowledges several messages at once must not let this one cover the one before it.
      await stage.witness.send(events("Parcel.Lost"), stage.mark());
      await stage.handled(tracking, payload);
      await stage.pause();
      await tracking.crash();
      const left = carrying(await stage.leftIn(tracking.queue), payload);
      const subject = `copies of the unfinished message in ${tracking.queue} after the crash`;
      await stage.check(() => expectEqual(subject, 1, left.length), SCRIPTED);
    },
  },
  {
    name: "failed message comes again",
    requirement: "4.3",
    needs: ["handlers"],
    async run(stage) {
      const tracking = await stage.start("tracking", [consumer(KEY, { handler: { failures: 1 } })]);
      const payload = stage.mark({ parcel: "P1" });
      await stage.witness.send(events(), payload);
      if (!(await runsReach(stage, tracking, payload, 2))) return;
      const [first, second] = (await tracking.received()).map(({ routingKey, payload, metadata }) => ({
        routingKey,
        payload,
        metadata,
      }));
      expectEqual("the message at its second attempt", first, second);
    },
  },
  {
    name: "retry is not broadcast",
    requirement: "4.4",
    needs: ["handlers"],
    async run(stage) {
      const tracking = await stage.start("tracking", [consumer(KEY, { handler: { failures: 1 } })]);
      const bystander = await stage.witness.tap(events("#"));
      const payload = stage.mark();
      await stage.witness.send(events(), payload);
      await runsReach(stage, tracking, payload, 2);
      await stage.pause();
      expectEqual("copies that another subscriber got", 1, carrying(bystander.messages, payload).length);
    },
  },
  {
    name: "backlog across a restart",
    requirement: "4.5",
    async run(stage) {
      const stopping = await stage.start("tracking", [consumer()]);
      await stage.warmUp(stopping, events());
      await stopping.close();
      const ledger = stage.ledger();
      await ledger.enterMany(30, (payload) => stage.witness.send(events(), payload));
      const restarted = await stage.start("tracking", [consumer()]);
      await stage.delivered(restarted, (messages) => ledger.expectAllIn("handled after the restart", messages));
    },
  },
  {
    name: "replicas",
    requirement: "4.6",
    async run(stage) {
      const first = await stage.start("tracking", [consumer()], await stage.spawn());
      const second = await stage.start("tracking", [consumer()]);
      const before = stage.ledger();
      await before.enterMany(10, (payload) => stage.witness.send(events(), payload));
      await stage.check(() =>
        stage.delivered(first, async (messages) =>
          before.expectAllIn("handled", [...messages, ...(await second.received())]),
        ),
      );
      await stage.pause();
      const [active, standby] = [await first.received(), await second.received()];
      await stage.check(() => expectEqual("messages handled by the replica that stands by", 0, standby.length));
      await stage.check(() => before.expectNoneTwiceIn("handled", active));

      await first.crash();
      const after = stage.ledger();
      await after.enterMany(10, (payload) => stage.witness.send(events(), payload));
      await stage.delivered(
        second,
        (messages) => after.expectAllIn("handled after the takeover", messages),
        stage.recoveryMs,
      );
    },
  },
  {
    name: "ephemeral queue goes away",
    requirement: "4.7",
    async run(stage) {
      const ephemeral = [consumer(KEY, { ephemeral: true })];
      const closing = await stage.start("wallboard", ephemeral);
      const crashing = await stage.start("wallboard", ephemeral, await stage.spawn());
      const payload = stage.mark();
      await stage.witness.send(events(), payload);
      for (const replica of [closing, crashing]) await stage.check(() => stage.handled(replica, payload));

      await closing.close();
      await crashing.crash();
      const prefix = closing.queue.replace(ANY_ID, "");
      // The broker looks for expired quorum queues only every few seconds.
      await stage.eventually(async () => {
        await stage.pause();
        const queues = (await stage.management.queues()).map(({ name }) => name);
        expectEqual(
          "ephemeral queues without a consumer",
          [],
          queues.filter((name) => name.startsWith(prefix)),
        );
      }, stage.recoveryMs);
    },
  },
  {
    name: "trace context",
    requirement: "4.8",
    needs: ["handlers", "tracing"],
    async run(stage) {
      await stage.start("tracking", [
        publisher,
        consumer(KEY, { handler: { delayMs: 50, forwardAs: "Parcel.Tracked" } }),
      ]);
      const tap = await stage.witness.tap(events("Parcel.Tracked"));
      // Two traces are under way at once, and a third message has none: each must keep to its own.
      const traces = [stage.dice.hex(32), stage.dice.hex(32), undefined].map((id) => ({ id, payload: stage.mark() }));
      await Promise.all(
        traces.map(({ id, payload }) => {
          const headers = id && { traceparent: `00-${id}-${stage.dice.hex(16)}-01`, baggage: `origin=${id}` };
          return stage.witness.send(events(), payload, { headers });
        }),
      );
      const excuse = unclear(
        "An adapter that sets up no propagator, or forwards out of context, would give the same result.",
      );
      for (const { id, payload } of traces) {
        await stage.check(async () => {
          const { traceparent, baggage } = (await stage.seen(tap, payload)).headers;
          const trace = traces.find((one) => one.id && String(traceparent).startsWith(`00-${one.id}-`))?.id;
          const expected = { trace: id, baggage: id && `origin=${id}` };
          expectEqual("the trace context of what the handler published", expected, { trace, baggage });
        }, excuse);
      }
    },
  },
];
