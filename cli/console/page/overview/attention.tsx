import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { Concern, Overview } from "../../api.js";
import { hrefOf } from "../address.js";
import { Notice } from "../parts/notice.js";

const shownAtFirst = 5;

/** What needs attention, or that nothing does. */
export function Attention({
  overview: { concerns, services, totals, caveats },
}: {
  overview: Overview;
}): JSX.Element | null {
  const [showsAll, setShowsAll] = useState(false);
  if (concerns.length === 0) {
    if (services.length === 0) return null;
    const isSure = caveats.length === 0 && totals.backlog !== null && totals.parked !== null;
    if (!isSure) return <Notice>Nothing is known to need attention, but some figures are unknown.</Notice>;
    return (
      <Notice tone="good">
        <p>
          <b>Nothing needs attention.</b> Every queue has a consumer, and no message is parked.
        </p>
      </Notice>
    );
  }
  return (
    <section class="card attention" aria-label="Needs attention">
      <ul>
        {(showsAll ? concerns : concerns.slice(0, shownAtFirst)).map((concern) => (
          <Line key={`${concern.code} ${concern.queue}`} concern={concern} />
        ))}
      </ul>
      {concerns.length > shownAtFirst && (
        <button type="button" class="quiet more" aria-expanded={showsAll} onClick={() => setShowsAll(!showsAll)}>
          {showsAll ? "Show fewer" : `Show ${concerns.length - shownAtFirst} more`}
        </button>
      )}
    </section>
  );
}

function Line({ concern: { severity, code, services, title, detail } }: { concern: Concern }): JSX.Element {
  const [service] = services;
  return (
    <li class={code}>
      <span class={`dot ${severity}`} role="img" aria-label={severity} />
      <div>
        <b>{service === undefined ? title : `${services.join(", ")}: ${title}`}</b>
        <small>{detail}</small>
      </div>
      {code === "parked" && (
        <a class="button" href={hrefOf("failures", { service })}>
          See why
        </a>
      )}
    </li>
  );
}
