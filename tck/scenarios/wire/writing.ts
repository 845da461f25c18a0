import { PASSED_ON } from "../../runner/excuses.js";
import { expectEqual, expectFields, Mismatch } from "../../runner/failures.js";
import type { Stage } from "../../runner/stage.js";
import type { RawMessage } from "../../runner/witness.js";
import { events, KEY, publisher } from "../cast.js";
import type { Scenario } from "../scenario.js";

const UUID_V4 = /^[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$/i;
const UTC_TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|\+00:00)$/;
const CLOCK_SLACK_MS = 120_000;

/** Starts a publisher, and gives a function that has it publish and returns what the broker then carried. */
async function publishing(stage: Stage): Promise<(headers?: Record<string, string>) => Promise<RawMessage>> {
  const depot = await stage.start("depot", [publisher]);
  const tap = await stage.witness.tap(events());
  return async (headers) => {
    const payload = stage.mark();
    await depot.publish(KEY, payload, { headers });
    return stage.seen(tap, payload);
  };
}

function expectOnePrefix({ headers }: RawMessage): void {
  const others = Object.keys(headers).filter((name) => /^(ce[-_]|cloudEvents_)/.test(name));
  expectEqual("attributes under another prefix than cloudEvents:", [], others);
}

export const writingScenarios: Scenario[] = [
  {
    name: "attribute headers",
    requirement: "3.1",
    async run(stage) {
      const message = await (await publishing(stage))();
      const expected = {
        "cloudEvents:specversion": "1.0",
        "cloudEvents:type": KEY,
        "cloudEvents:source": stage.name("depot"),
      };
      await stage.check(() => expectFields("the headers on the broker", expected, message.headers));
      expectOnePrefix(message);
    },
  },
  {
    name: "event ids",
    requirement: "3.2",
    async run(stage) {
      const publish = await publishing(stage);
      const ids: unknown[] = [];
      for (let count = 0; count < 5; count++) ids.push((await publish()).headers["cloudEvents:id"]);
      const wellFormed = ids.every((id) => typeof id === "string" && UUID_V4.test(id));
      if (!wellFormed || new Set(ids).size < ids.length) {
        throw new Mismatch("cloudEvents:id of five events", "five different UUIDs of version 4, as strings", ids);
      }
    },
  },
  {
    name: "event time",
    requirement: "3.3",
    async run(stage) {
      const time = (await (await publishing(stage))()).headers["cloudEvents:time"];
      if (typeof time === "string" && UTC_TIME.test(time) && Math.abs(Date.parse(time) - Date.now()) < CLOCK_SLACK_MS) {
        return;
      }
      throw new Mismatch("cloudEvents:time", `an RFC 3339 string in UTC, near ${new Date().toISOString()}`, time);
    },
  },
  {
    name: "message properties",
    requirement: "3.4",
    async run(stage) {
      const { properties } = await (await publishing(stage))();
      const expected = { contentType: "application/json", deliveryMode: 2, expiration: undefined };
      expectFields("the properties on the broker", expected, properties);
    },
  },
  {
    name: "caller's attributes",
    requirement: "3.5",
    async run(stage) {
      const id = `own-${stage.dice.hex(8)}`;
      const message = await (await publishing(stage))({ "ce-id": id, "ce-subject": "parcels/7" });
      const expected = { "cloudEvents:id": id, "cloudEvents:subject": "parcels/7", "cloudEvents:type": KEY };
      await stage.check(() => expectFields("the headers on the broker", expected, message.headers), PASSED_ON);
      expectOnePrefix(message);
    },
  },
  {
    name: "data content type",
    requirement: "3.18",
    async run(stage) {
      const { headers } = await (await publishing(stage))();
      expectFields("the headers on the broker", { "cloudEvents:datacontenttype": "application/json" }, headers);
    },
  },
];
