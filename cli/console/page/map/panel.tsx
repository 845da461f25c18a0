import type { JSX } from "preact";
import type { MapFlow, ServiceRow, SystemMap } from "../../api.js";
import { amend, hrefOf, hrefWith } from "../address.js";
import { meanings } from "../overview/meanings.js";
import { FigureText } from "../parts/figure.js";
import { useKeys } from "../use-keys.js";

type Findings = SystemMap["findings"];

interface Props {
  readonly map: SystemMap;
  /** Nothing while they are unknown. */
  readonly findings: Findings | undefined;
  readonly chosen: string | undefined;
  readonly row: ServiceRow | undefined;
}

const mostPeers = 6;

/** Beside the diagram: the chosen service, or else the whole system's drift. */
export function Panel({ map: { diagram, hasFiles }, findings, chosen, row }: Props): JSX.Element {
  useKeys({ Escape: () => amend({ service: undefined, find: undefined }) });
  const own = chosen === undefined ? findings : findings?.filter(({ service }) => service === chosen);
  return (
    <aside class="card panel">
      {chosen !== undefined && <Chosen name={chosen} row={row} />}
      {(chosen === undefined || !!own?.length) && <h2>Drift</h2>}
      {!own && <p class="muted">Drift is unknown while the broker does not answer.</p>}
      {chosen === undefined && own?.length === 0 && hasFiles && <p>The broker matches the topology files.</p>}
      {chosen === undefined && !hasFiles && (
        <p class="muted">
          The broker does not know who publishes, or what should exist. To see both, name the topology files:{" "}
          <code>hopline console topologies/</code>
        </p>
      )}
      <ul class="findings">
        {own?.map(({ severity, code, service, message, fix }) => (
          <li key={service + message}>
            <span class={`dot ${severity}`} role="img" aria-label={severity} />
            <div>
              <b>{code}</b> {service && chosen === undefined && <a href={hrefWith({ service })}>{service}</a>}
              <p>{message}</p>
              <small>{code === "parked-messages" ? <a href={hrefOf("failures", { service })}>See why</a> : fix}</small>
            </div>
          </li>
        ))}
      </ul>
      {chosen === undefined ? (
        <Legend omitted={diagram.omitted} />
      ) : (
        <>
          <Flows title="Receives" flows={diagram.flows.filter(({ to }) => to.includes(chosen))} peers="from" />
          <Flows
            title="Sends"
            flows={diagram.flows.filter(
              ({ from, to, isResponse }) => from.includes(chosen) && (to.length > 0 || !isResponse),
            )}
            peers="to"
          />
        </>
      )}
    </aside>
  );
}

function Chosen({ name, row }: { name: string; row: ServiceRow | undefined }): JSX.Element {
  const figures = row?.queues.length
    ? (["replicas", "incoming", "outgoing", "backlog", "unacked", "parked"] as const)
    : (["replicas"] as const);
  return (
    <>
      <div class="section-head">
        <h2>{name}</h2>
        <a class="button quiet" href={hrefWith({ service: undefined })} aria-label="Show all services">
          ✕
        </a>
      </div>
      {row && (
        <dl class="figures">
          {figures.map((figure) => (
            <div key={figure} title={meanings[figure].help}>
              <dt>{meanings[figure].name}</dt>
              <dd>
                <FigureText value={row[figure]} />
              </dd>
            </div>
          ))}
        </dl>
      )}
      {!!row?.parked && <a href={hrefOf("failures", { service: name })}>See why its messages are parked</a>}
    </>
  );
}

function Flows({
  title,
  flows,
  peers,
}: {
  title: string;
  flows: readonly MapFlow[];
  peers: "from" | "to";
}): JSX.Element | null {
  if (flows.length === 0) return null;
  return (
    <>
      <h2>{title}</h2>
      <ul class="flows">
        {flows.map(({ key, channel, isResponse, [peers]: names }, index) => (
          <li key={index}>
            {key === undefined ? <i>any key</i> : <code>{key}</code>}
            <small>
              {isResponse ? "responses" : `on ${channel},`} {peers} {names.length === 0 && "no one"}
              {names.slice(0, mostPeers).map((service, place) => [
                place > 0 && ", ",
                <a key={service} href={hrefWith({ service })}>
                  {service}
                </a>,
              ])}
              {names.length > mostPeers && ` and ${names.length - mostPeers} more`}
            </small>
          </li>
        ))}
      </ul>
    </>
  );
}

function Legend({ omitted }: { omitted: readonly string[] }): JSX.Element {
  return (
    <div class="legend">
      <h2>Legend</h2>
      <ul>
        <li class="event">Events</li>
        <li class="request">Requests</li>
        <li class="queue">Queues</li>
        <li class="mixed">A mix</li>
        <li class="event possible">Keys unknown</li>
      </ul>
      <small>
        A service shows its replicas, its backlog and its rate out. A dot on its corner is drift. Choose one to see whom
        it talks to.
        {omitted.length > 0 && ` Not drawn: ${omitted.join(", and ")}.`}
      </small>
    </div>
  );
}
