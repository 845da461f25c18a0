import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { hrefOf, useAddress, type View, views } from "../address.js";
import { type Change, ChangeDialog } from "../failures/change-dialog.js";
import { FailuresView } from "../failures/failures-view.js";
import { clockText, shortFigure } from "../format.js";
import { LiveView } from "../live/live-view.js";
import { MapView } from "../map/map-view.js";
import { OverviewView } from "../overview/overview-view.js";
import { Empty, Notice } from "../parts/notice.js";
import { type OverviewState, useOverview } from "../use-overview.js";
import { Shortcuts } from "./shortcuts.js";
import { useTheme } from "./theme.js";

const titles: Record<View, string> = { overview: "Overview", map: "Map", failures: "Failures", live: "Live" };
const statusTexts = { waiting: "Waiting", current: "Up to date", away: "No connection", denied: "No token" };

export function App(): JSX.Element {
  const { view, query } = useAddress();
  const state = useOverview();
  const changeTheme = useTheme();
  // Kept here, so that a run outlasts the back button.
  const [change, setChange] = useState<Change>();
  const { status, overview, trend } = state;
  const [firstView, hasMoved] = [useRef(view), useRef(false)];
  hasMoved.current ||= view !== firstView.current;

  const errors = overview?.concerns.filter(({ severity }) => severity === "error").length ?? 0;
  const title = `${errors > 0 ? `(${errors}) ` : ""}${[titles[view], overview?.vhost, "hopline"].filter(Boolean).join(" · ")}`;
  useEffect(() => {
    document.title = title;
  }, [title]);
  // Each view begins at its top.
  useEffect(() => scrollTo(0, 0), [view]);
  const badges: Partial<Record<View, number | null>> = { overview: errors, failures: overview?.totals.parked };
  const isCurrent = status === "current";

  return (
    <>
      <header class="top">
        <a class="brand" href={hrefOf("overview")}>
          <img src="icon.svg" alt="" width="24" height="24" />
          hopline
        </a>
        <nav aria-label="Views">
          {views.map((each) => (
            <a key={each} href={hrefOf(each)} aria-current={each === view ? "page" : undefined}>
              {titles[each]}
              {!!badges[each] && (
                <span class={`badge ${each === "overview" ? "error" : "warning"}`}>{shortFigure(badges[each])}</span>
              )}
            </a>
          ))}
        </nav>
        <div class="about">
          {overview && (
            <span class="vhost" title={`RabbitMQ ${overview.version}`}>
              vhost <b>{overview.vhost}</b>
            </span>
          )}
          {overview && !overview.allowsWrites && (
            <span class="chip" title="Start it with --allow-writes to redrive and purge">
              read-only
            </span>
          )}
          <span class={`status ${status}`} title={statusTexts[status]}>
            <span>{statusTexts[status]}</span>
          </span>
          <button
            type="button"
            class="quiet"
            aria-label="Light or dark"
            title="Light or dark (t)"
            onClick={changeTheme}
          >
            ◐
          </button>
          <Shortcuts changeTheme={changeTheme} />
        </div>
      </header>
      <main class={view}>
        <h1 class="unseen">{titles[view]}</h1>
        <Trouble state={state} />
        {overview && status !== "denied" && (
          <>
            {view === "overview" && <OverviewView {...{ overview, isCurrent, trend, query }} />}
            {view === "map" && <MapView {...{ overview, isCurrent, query }} />}
            {view === "failures" && (
              <FailuresView
                {...{ overview, isCurrent, query }}
                wasChosen={hasMoved.current}
                onChange={overview.allowsWrites && isCurrent ? setChange : undefined}
              />
            )}
            {view === "live" && <LiveView {...{ overview, query }} />}
          </>
        )}
        {change && <ChangeDialog change={change} vhost={overview?.vhost ?? ""} onClose={() => setChange(undefined)} />}
      </main>
    </>
  );
}

function Trouble({ state: { status, problem, overview, heardAt } }: { state: OverviewState }): JSX.Element | null {
  if (status === "current") return null;
  if (status === "denied") {
    return (
      <Empty title="This page needs its token">
        <p>
          Open the address that <code>hopline console</code> has printed. Its token is new at each start.
        </p>
      </Empty>
    );
  }
  if (status === "waiting" && !overview) return <Empty title="Asking the broker…" />;
  return (
    <Notice tone={status === "away" ? "error" : "warning"}>
      <p>
        <b>No figures{heardAt ? ` since ${clockText(heardAt)}` : ""}.</b>{" "}
        {problem ?? "The broker has not answered yet."} This page keeps trying.
      </p>
    </Notice>
  );
}
