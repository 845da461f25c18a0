import type { JSX } from "preact";
import type { Overview } from "../../api.js";
import { type Address, hrefOf } from "../address.js";
import { FigureText } from "../parts/figure.js";
import { Empty, Notice } from "../parts/notice.js";
import { Sparkline } from "../parts/sparkline.js";
import { seriesName, type Trend } from "../trend.js";
import { Attention } from "./attention.js";
import { meanings } from "./meanings.js";
import { ServiceTable } from "./service-table.js";

interface Props extends Pick<Address, "query"> {
  readonly overview: Overview;
  readonly isCurrent: boolean;
  readonly trend: Trend;
}

const tiles = ["incoming", "outgoing", "backlog", "waiting", "parked"] as const;

export function OverviewView({ overview, isCurrent, trend, query }: Props): JSX.Element {
  const { services, totals, caveats, vhost } = overview;
  return (
    <>
      {isCurrent && <Attention overview={overview} />}
      {caveats.map((caveat) => (
        <Notice key={caveat}>{caveat}</Notice>
      ))}
      {services.length === 0 && isCurrent ? (
        <Empty title={`No service uses vhost ${vhost} yet`}>
          <p>A service shows here once it has connected, or has declared a queue.</p>
          <p>
            If you expected some, start the console with another <code>--vhost</code>.
          </p>
        </Empty>
      ) : (
        <>
          <ul class="tiles" aria-label="The whole vhost">
            {tiles.map((figure) => (
              <li key={figure} class={figure} title={meanings[figure].help}>
                <small>{meanings[figure].name}</small>
                {figure === "parked" && totals.parked ? (
                  <a href={hrefOf("failures")}>
                    <FigureText value={totals.parked} />
                  </a>
                ) : (
                  <FigureText value={totals[figure]} />
                )}
                <Sparkline trend={trend} series={seriesName(figure)} />
              </li>
            ))}
          </ul>
          <ServiceTable {...{ services, trend, query }} />
          <p class="muted footnote">
            Figures are the broker's statistics, which lag by some seconds. A question mark is a figure that is unknown.
          </p>
        </>
      )}
    </>
  );
}
