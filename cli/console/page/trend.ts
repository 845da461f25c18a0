import type { Figure, Overview } from "../api.js";

/** The figures of one moment, by the name of their series. One that is missing was unknown. */
export interface Moment {
  readonly at: number;
  readonly figures: ReadonlyMap<string, number>;
}

/** Since the page was opened, oldest first. */
export type Trend = readonly Moment[];

export const mostMoments = 240;

/** @param service Nothing for the whole vhost. */
export function seriesName(figure: keyof Overview["totals"], service?: string): string {
  return service === undefined ? figure : `${figure} of ${service}`;
}

/** @param overview Nothing for a moment at which the broker was away. */
export function extended(trend: Trend, at: number, overview?: Pick<Overview, "totals" | "services">): Trend {
  const all: [string, Figure][] = [
    ...Object.entries(overview?.totals ?? {}),
    ...(overview?.services ?? []).flatMap(({ name, backlog, outgoing }): [string, Figure][] => [
      [seriesName("backlog", name), backlog],
      [seriesName("outgoing", name), outgoing],
    ]),
  ];
  const figures = new Map(all.filter((each): each is [string, number] => each[1] !== null));
  const longer = [...trend, { at, figures }];
  return longer.length > mostMoments ? thinned(longer) : longer;
}

/** Joins the two moments that are closest in time, apart from the ends. A peak stays a peak, and a gap a gap. */
function thinned(trend: Trend): Trend {
  const spanAt = (index: number): number => (trend[index + 2] as Moment).at - (trend[index] as Moment).at;
  let closest = 1;
  for (let index = 2; index < trend.length - 2; index++) if (spanAt(index) < spanAt(closest)) closest = index;
  const [first, second] = trend.slice(closest, closest + 2) as [Moment, Moment];
  const figures = new Map<string, number>();
  for (const [name, one] of first.figures) {
    const other = second.figures.get(name);
    if (other !== undefined) figures.set(name, Math.max(one, other));
  }
  return trend.toSpliced(closest, 2, { at: first.at, figures });
}
