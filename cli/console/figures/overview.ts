import { ownerOfDeadQueue } from "../../../spec/retry-names.js";
import { readExchangeName } from "../../live/names.js";
import type { Overview, ServiceRow } from "../api.js";
import { concernsIn } from "./concerns.js";
import type { ConditionTimer } from "./condition-timer.js";
import { sum } from "./queue-states.js";
import { rowsOf } from "./roster.js";
import { type CountParked, ladderLoads, queueRows, serviceRows, totalOf } from "./rows.js";
import type { Sample } from "./sampler.js";

export function overviewIn(
  sample: Sample,
  countParked: CountParked,
  timer: ConditionTimer,
): Omit<Overview, "vhost" | "allowsWrites" | "revision"> {
  const { live, roster, takenAt, caveats } = sample;
  const queues = queueRows(sample, countParked);
  const ladders = ladderLoads(sample);
  const concerns = concernsIn(sample, queues, timer);
  const gravest = new Map(
    concerns.toReversed().flatMap((each, rank) => each.services.map((name) => [name, { ...each, rank }])),
  );
  const services = serviceRows(sample, queues, ladders).map(
    (row): ServiceRow => ({ ...row, severity: gravest.get(row.name)?.severity ?? null }),
  );
  const rankOf = ({ name }: ServiceRow): number => gravest.get(name)?.rank ?? -1;
  const streams = [...live.exchanges.values()]
    .filter(({ type }) => type === "topic")
    .flatMap((each) => readExchangeName(each)?.stem ?? []);
  return {
    version: live.version,
    takenAt,
    concerns,
    services: services.sort((a, b) => rankOf(b) - rankOf(a) || a.name.localeCompare(b.name, "en", { numeric: true })),
    totals: { ...totalOf(queues), waiting: sum(ladders.map(({ messages }) => messages)) },
    caveats,
    streams: streams.sort(),
    deadQueues: [...sample.deadQueues.keys()].map(({ name }) => ({
      name,
      services: rowsOf(ownerOfDeadQueue(name) ?? name, roster),
      parked: countParked(name),
    })),
  };
}
