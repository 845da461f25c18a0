import type { EncodedMessage } from "hopline";
import type { Topology } from "hopline/spec";
import type { GroupMap } from "../../spec/diagram/groups.js";
import type { Broker } from "../live/broker.js";
import { Declared } from "../live/declared.js";
import type { Overview, SystemMap } from "./api.js";
import { Changer } from "./failures/changer.js";
import { Reader } from "./failures/reader.js";
import { Readings } from "./failures/readings.js";
import { changingRoutes, readingRoutes } from "./failures/routes.js";
import { Runner } from "./failures/runner.js";
import { ConditionTimer } from "./figures/condition-timer.js";
import { overviewIn } from "./figures/overview.js";
import type { CountParked } from "./figures/rows.js";
import { type Sample, Sampler } from "./figures/sampler.js";
import type { Call } from "./http/call.js";
import { Refusal } from "./http/refusal.js";
import type { Routes } from "./http/server.js";
import { LiveWatches } from "./live-watches.js";
import { contentFor } from "./message-content.js";
import { SystemMaps } from "./system-map.js";

export interface ConsoleOptions {
  readonly topologies: readonly Topology[];
  readonly groups: GroupMap | undefined;
  readonly allowsWrites: boolean;
  /** Whether a redrive may declare its way back. */
  readonly declares: boolean;
  /** Ends the runs through dead queues that are under way. */
  readonly stopping: AbortSignal;
}

const mostKeysWatched = 20;

/** The console's API. */
export function routesFor(broker: Broker, options: ConsoleOptions): Routes {
  const { topologies, groups, allowsWrites, declares, stopping } = options;
  const declared = new Declared(topologies);
  const [sampler, readings] = [new Sampler(broker, { topologies, declared }), new Readings()];
  const [timer, maps] = [new ConditionTimer(), new SystemMaps(declared, groups)];
  const needs = { broker, sampler, readings, runner: new Runner(broker, stopping) };
  return {
    "GET /api/overview": async (): Promise<Overview> => {
      const sample = await sampler.current();
      forgetEmptied(readings, sample);
      const figures = overviewIn(sample, parkedIn(sample, readings), timer);
      return { vhost: broker.vhost, allowsWrites, ...figures, revision: readings.revision };
    },
    "GET /api/map": async (): Promise<SystemMap> => {
      const sample = await sampler.current();
      return maps.mapOf(sample, parkedIn(sample, readings));
    },
    ...readingRoutes(readings, new Reader(needs)),
    ...changingRoutes(readings, allowsWrites ? new Changer(needs, declares) : undefined),
    ...liveRoutes(new LiveWatches(broker)),
  };
}

/** A run's own count is newer than the statistics, for some seconds. */
function parkedIn({ states }: Sample, readings: Readings): CountParked {
  return (deadQueue) => {
    const { ready = 0, unacked } = states.get(deadQueue) ?? {};
    return ready === null ? null : (readings.recentCount(deadQueue) ?? ready + (unacked ?? 0));
  };
}

/** Drops what was read of queues that someone else has emptied. Only statistics can tell that from one that is held. */
function forgetEmptied(readings: Readings, sample: Sample): void {
  const countParked = parkedIn(sample, readings);
  for (const { deadQueue, total } of readings.all) {
    const isSure = sample.states.get(deadQueue)?.unacked !== null;
    if (total !== 0 && isSure && countParked(deadQueue) === 0) readings.forget(deadQueue);
  }
}

function liveRoutes(watches: LiveWatches): Routes {
  const eventIn = ({ query }: Call): EncodedMessage => {
    const message = watches.contents.get(query.get("key") ?? "");
    if (message) return message;
    throw new Refusal(404, "The console keeps only the latest events, and no longer has this one.");
  };
  return {
    "GET /api/live": async (call) => {
      const keys = [...new Set(call.query.getAll("key"))];
      if (keys.length > mostKeysWatched)
        throw new Refusal(400, `Watch ${mostKeysWatched} keys at most, or use a pattern.`);
      return void (await watches.watch(call.query.get("stream") || "events", keys, call));
    },
    "GET /api/live/message": (call) => contentFor(eventIn(call)),
    "GET /api/live/message/body": (call) => eventIn(call).body,
  };
}
