import { useEffect, useState } from "preact/hooks";
import type { Overview } from "../api.js";
import { ApiError, ask, messageOf } from "./client.js";
import { extended, type Trend } from "./trend.js";
import { abortable } from "./use-answer.js";

/** What the page knows of the broker. */
export interface OverviewState {
  readonly status: "waiting" | "current" | "away" | "denied";
  /** Unless the status is `current`, it has the last known names, and no figures. */
  readonly overview?: Overview;
  readonly problem?: string;
  /** When the last figures came. */
  readonly heardAt?: number;
  readonly trend: Trend;
}

const intervalMs = 2000;
const staleAfterMs = 10_000;
const patienceMs = 20_000;

let askNow = (): void => {};

/** For when the page itself has changed something. */
export function refreshOverview(): void {
  askNow();
}

/** Asks for the overview for as long as the page is open. */
export function useOverview(): OverviewState {
  const [state, setState] = useState<OverviewState>({ status: "waiting", trend: [] });
  useEffect(() => {
    const { signal, abort } = abortable();
    const lose = (last: OverviewState, status: OverviewState["status"], problem?: string): OverviewState => {
      const overview = last.overview && withoutFigures(last.overview);
      return { ...last, status, problem, overview, trend: extended(last.trend, Date.now()) };
    };
    const poll = async (): Promise<void> => {
      while (!signal.aborted) {
        const askedAt = Date.now();
        const isWanted = new Promise<void>((resolve) => {
          askNow = resolve;
        });
        try {
          const overview = await ask<Overview>("overview", { signal: AbortSignal.timeout(patienceMs) });
          const heardAt = Date.now();
          setState(({ trend }) => ({
            status: "current",
            overview,
            heardAt,
            trend: extended(trend, heardAt, overview),
          }));
        } catch (error) {
          setState((last) =>
            lose(last, error instanceof ApiError && error.status === 401 ? "denied" : "away", messageOf(error)),
          );
        }
        // A large vhost is asked less often.
        const pauseMs = Math.min(Math.max(intervalMs, Date.now() - askedAt), staleAfterMs / 2);
        await Promise.race([isWanted, new Promise((wake) => setTimeout(wake, pauseMs))]);
      }
    };
    const expire = (): void =>
      setState((last) =>
        last.status === "current" && Date.now() - (last.heardAt ?? 0) > staleAfterMs ? lose(last, "waiting") : last,
      );
    // A hidden tab's timers are slowed, so its figures may be a minute old when it is shown again.
    const watch = setInterval(() => document.hidden || expire(), 500);
    document.addEventListener("visibilitychange", () => document.hidden || [expire(), askNow()], { signal });
    void poll();
    return () => [abort(), clearInterval(watch)];
  }, []);
  return state;
}

function withoutFigures(overview: Overview): Overview {
  const unknown = { backlog: null, unacked: null, incoming: null, outgoing: null, parked: null };
  return {
    ...overview,
    concerns: [],
    caveats: [],
    totals: { ...unknown, waiting: null },
    services: overview.services.map((service) => ({
      ...service,
      ...unknown,
      ...{ replicas: null, waiting: null, severity: null },
      queues: service.queues.map((queue) => ({ ...queue, ...unknown, consumers: null })),
    })),
    deadQueues: overview.deadQueues.map((queue) => ({ ...queue, parked: null })),
  };
}
