import { isDeepStrictEqual } from "node:util";
import { PASSED_ON, RELAYED } from "../../runner/excuses.js";
import { adaptersOwn, expectEqual, expectFields, holds, Mismatch, Refusal, unclear } from "../../runner/failures.js";
import type { Service } from "../../runner/service.js";
import type { Stage } from "../../runner/stage.js";
import { consumer, events, KEY, publisher } from "../cast.js";
import type { Scenario } from "../scenario.js";

const TIME = "2024-02-29T23:59:58Z";
const TEXT = 'Ærø 東京 مرحبا 📦 e\u0301 \u2028 "quoted" \\ \n\t\u0000';
const RAW_BYTES =
  "An adapter that asks the transport for raw bytes is rightly given this body. Have the transport decode the JSON.";

/** Sends an event whose attributes have the prefix, and gives the checks on what the handler is then told. */
async function readingOf(stage: Stage, service: Service, prefix: string): Promise<(() => void)[]> {
  const payload = stage.mark({ prefix });
  const common = { id: stage.dice.hex(12), source: "/depots/north", type: "Other.Than.The.Key", subject: "parcels/7" };
  const attributes = { ...common, time: TIME, datacontenttype: "application/json" };
  await stage.witness.send(events(), payload, { prefix, attributes });

  const { metadata, deliveryInfo } = await stage.handled(service, payload);
  const expected = { ...common, specVersion: "1.0", dataContentType: "application/json", timestamp: TIME };
  const timestamp = Date.parse(metadata.timestamp ?? "") === Date.parse(TIME) ? TIME : metadata.timestamp;
  return [
    () => expectFields(`the metadata of an event with the prefix ${prefix}`, expected, { ...metadata, timestamp }),
    () => expectFields(`the handler's headers for the prefix ${prefix}`, { "ce-id": common.id }, deliveryInfo.headers),
  ];
}

async function readsPrefixes(stage: Stage, prefixes: readonly string[]): Promise<void> {
  const tracking = await stage.start("tracking", [consumer()]);
  // An adapter that reports the usual prefix rightly would do so for any other, if the transport read it.
  const usual = await readingOf(stage, tracking, "cloudEvents:");
  const faithful = await Promise.all(usual.map((check) => holds(Promise.resolve().then(check))));
  for (const prefix of prefixes) {
    await stage.check(async () => {
      for (const [index, check] of (await readingOf(stage, tracking, prefix)).entries()) {
        await stage.check(check, faithful[index] ? undefined : RELAYED);
      }
    });
  }
}

/** Checks each direction against the broker, since two errors of one transport can cancel out. */
async function survivesBothWays(stage: Stage, key: string, outbound: object, inbound: object): Promise<void> {
  const depot = await stage.start("depot", [publisher, consumer(key)]);
  await stage.check(async () => {
    const tap = await stage.witness.tap(events("#"));
    const sent = stage.mark(outbound);
    await depot.publish(key, sent);
    expectFields("the message on the broker", { routingKey: key, payload: sent }, await stage.seen(tap, sent));
  }, PASSED_ON);

  await stage.check(async () => {
    const given = stage.mark(inbound);
    await stage.witness.send(events(key), given);
    expectFields("the message at the handler", { routingKey: key, payload: given }, await stage.handled(depot, given));
  }, RELAYED);
}

/** Says what most likely keeps an adapter from answering, once an unparsable body has been sent. */
function explainRefusal(error: unknown): never {
  if (!(error instanceof Refusal)) throw error;
  const excuse = adaptersOwn(`It could not say what its handler was given. ${RAW_BYTES}`);
  throw new Mismatch(error.message, error.expected, error.actual, excuse);
}

export const readingScenarios: Scenario[] = [
  {
    name: "standard prefixes",
    requirement: "3.6",
    run: (stage) => readsPrefixes(stage, ["cloudEvents:", "cloudEvents_", "ce-"]),
  },
  { name: "Kafka-style prefix", requirement: "3.7", run: (stage) => readsPrefixes(stage, ["ce_"]) },
  {
    name: "missing attributes",
    requirement: "3.8",
    async run(stage) {
      const tracking = await stage.start("tracking", [consumer()]);
      await stage.warmUp(tracking, events());
      for (const headers of [{}, { "cloudEvents:type": KEY }]) {
        const payload = stage.mark({ attributes: Object.keys(headers) });
        await stage.witness.send(events(), payload, { attributes: false, headers });
        await stage.check(() => stage.handled(tracking, payload));
      }
    },
  },
  {
    name: "delivery information",
    requirement: "3.9",
    async run(stage) {
      const tracking = await stage.start("tracking", [consumer("Parcel.*")]);
      const payload = stage.mark();
      await stage.witness.send(events(), payload, { attributes: { type: "Other.Than.The.Key" } });
      const { deliveryInfo } = await stage.handled(tracking, payload);
      const expected = { destination: tracking.queue, source: events().exchange, key: KEY };
      await stage.check(() => expectFields("deliveryInfo", expected, deliveryInfo), RELAYED);
    },
  },
  {
    name: "text outside ASCII",
    requirement: "3.11",
    run(stage) {
      const payload = { text: TEXT, größe: [1.5, null, true, { "📦": "" }] };
      return survivesBothWays(stage, "Paket.Zugestellt.東京", payload, payload);
    },
  },
  {
    name: "large payloads",
    requirement: "3.12",
    run(stage) {
      // Three-byte characters fall across frame boundaries. A request line stays under 64 KiB for any adapter.
      const filler = (bytes: number): object => ({ filler: `${stage.dice.hex(10)}東京`.repeat(bytes / 16) });
      return survivesBothWays(stage, KEY, filler(60_000), filler(1024 * 1024));
    },
  },
  {
    name: "unparsable body",
    requirement: "3.17",
    async run(stage) {
      const tracking = await stage.start("tracking", [consumer()]);
      const [before, after] = [stage.mark(), stage.mark()];
      await stage.witness.send(events(), before);
      await stage.handled(tracking, before);
      await stage.witness.send(events(), Buffer.from('{"parcel": "P1", '));
      await stage.witness.send(events(), after);
      await stage.check(() => stage.handled(tracking, after).catch(explainRefusal));
      await stage.pause();
      await stage.check(async () => {
        const given = (await tracking.received().catch(explainRefusal)).map(({ payload }) => payload);
        const others = given.filter((payload) => ![before, after].some((one) => isDeepStrictEqual(one, payload)));
        expectEqual("what else the handler was given", [], others);
      }, unclear(RAW_BYTES));
      await tracking.close();
      const left = (await stage.leftIn(tracking.queue)).filter(({ payload }) => payload === undefined);
      expectEqual(`unparsable messages left in ${tracking.queue}`, 0, left.length);
    },
  },
];
