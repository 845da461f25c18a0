import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { FailureGroup, Failures, Overview } from "../../api.js";
import { amount } from "../../wording.js";
import { type Address, hrefOf } from "../address.js";
import { Empty, Notice } from "../parts/notice.js";
import { useAnswer } from "../use-answer.js";
import { refreshOverview } from "../use-overview.js";
import type { OnChange } from "./change-dialog.js";
import { Filters } from "./filters.js";
import { Group } from "./group.js";
import { ParkedDrawer } from "./parked-drawer.js";
import { ReadingBar } from "./reading-bar.js";

interface Props extends Pick<Address, "query"> {
  readonly overview: Overview;
  readonly isCurrent: boolean;
  /** Whether the person has come here from another view, and not by loading the page. */
  readonly wasChosen: boolean;
  readonly onChange: OnChange;
}

export function FailuresView({ overview, isCurrent, query, wasChosen, onChange }: Props): JSX.Element {
  const { service, reason, type, since, text } = query;
  /** The revision that this tab shows. What another tab has read since then waits until it is asked for. */
  const [asOf, setAsOf] = useState<number>();
  const hasArrived = useRef(false);
  const version = `${overview.revision} ${isCurrent}`;
  const wanted = { service, reason, type, since, text, asOf: asOf?.toString() };
  const { value: failures, query: answered, problem } = useAnswer<Failures>("failures", wanted, version);
  // That of the list in sight, which a filter that was typed a moment ago has not reached yet.
  const filter = { ...answered, asOf: answered?.asOf ?? failures?.revision.toString() };
  const showRevision = (revision: number): void => {
    setAsOf(revision);
    refreshOverview();
  };
  useEffect(() => {
    const hasNothingOlder = failures && failures.newer > 0 && failures.reasons.length === 0;
    if (failures) setAsOf((shown) => (shown === undefined || hasNothingOlder ? failures.revision : shown));
  }, [failures]);

  // The list goes and comes with the connection, and that is no reason to read.
  const readsAtOnce = wasChosen && !hasArrived.current;
  hasArrived.current ||= !!failures || !isCurrent;
  const byService = new Map<string, FailureGroup[]>();
  for (const group of failures?.groups ?? [])
    byService.set(group.service, [...(byService.get(group.service) ?? []), group]);
  const isFiltered = [service, reason, type, since, text].some(Boolean);
  const isAnyListed = !!failures?.reasons.length;

  return (
    <>
      {(isFiltered || isAnyListed) && <Filters {...{ overview, query }} reasons={failures?.reasons ?? []} />}
      {problem && isCurrent && <Notice tone="error">{problem}</Notice>}
      {failures && <ReadingBar {...{ overview, failures, isCurrent, service, showRevision, readsAtOnce }} />}
      {failures?.matched === 0 && isFiltered && isAnyListed && (
        <Empty title="No listed message matches">
          <a href={hrefOf("failures")}>Clear the filters</a>
        </Empty>
      )}
      {[...byService].map(([name, groups]) => (
        <section key={name} class="failed-service" data-service={name}>
          <h2>
            {name} <small>{amount(countIn(groups), "message")}</small>
          </h2>
          {groups.map((group) => (
            <Group
              key={group.id}
              {...{ group, filter, version, onChange }}
              isOpen={query.group === group.id}
              offset={query.offset}
            />
          ))}
        </section>
      ))}
      {failures && failures.groupCount > failures.groups.length && (
        <Notice>
          These are the {failures.groups.length} largest of {amount(failures.groupCount, "group")}. A filter finds the
          others.
        </Notice>
      )}
      {isAnyListed && !overview.allowsWrites && (
        <p class="muted footnote">
          This console is read-only. To redrive or purge, start it with <code>--allow-writes</code>.
        </p>
      )}
      {query.message && <ParkedDrawer key={query.message} messageKey={query.message} {...{ version, onChange }} />}
    </>
  );
}

function countIn(groups: readonly FailureGroup[]): number {
  return groups.reduce((sum, { count }) => sum + count, 0);
}
