import type { ComponentChildren, JSX } from "preact";
import type { Figures, QueueRow, ServiceRow } from "../../api.js";
import { amount, duration } from "../../wording.js";
import { type Address, amend, hrefOf, hrefWith } from "../address.js";
import { FigureText } from "../parts/figure.js";
import { Empty } from "../parts/notice.js";
import { Sparkline } from "../parts/sparkline.js";
import { seriesName, type Trend } from "../trend.js";
import { meanings } from "./meanings.js";

interface Props extends Pick<Address, "query"> {
  readonly services: readonly ServiceRow[];
  readonly trend: Trend;
}

type Column = keyof typeof meanings;
const columns = Object.keys(meanings) as Column[];

export function ServiceTable({ services, trend, query: { find = "", open } }: Props): JSX.Element {
  const wanted = find.trim().toLowerCase();
  const shown = services.filter(({ name, queues }) =>
    [name, ...queues.map((queue) => queue.name)].some((each) => each.toLowerCase().includes(wanted)),
  );
  return (
    <section class="card">
      <div class="section-head">
        <h2>{amount(services.filter(({ kind }) => kind === "service").length, "service")}</h2>
        <input
          type="search"
          aria-label="Find a service or a queue"
          placeholder="Find a service or a queue"
          value={find}
          onInput={(event) => amend({ find: event.currentTarget.value })}
        />
      </div>
      {shown.length === 0 && wanted ? (
        <Empty title="No service or queue has such a name" />
      ) : (
        <table class="services">
          <thead>
            <tr>
              <th>Service</th>
              {columns.map((column) => (
                <th key={column} title={meanings[column].help}>
                  {meanings[column].name}
                </th>
              ))}
            </tr>
          </thead>
          {shown.map((service) => (
            <Service key={service.name} {...{ service, trend }} isOpen={open === service.name} />
          ))}
        </table>
      )}
    </section>
  );
}

function Service({ service, trend, isOpen }: { service: ServiceRow; trend: Trend; isOpen: boolean }): JSX.Element {
  const { name, kind, severity, replicas, waiting, isWaitingShared, queues } = service;
  const withTrend = (figure: "backlog" | "outgoing"): JSX.Element => (
    <>
      <Sparkline trend={trend} series={seriesName(figure, name)} />
      <FigureText value={service[figure]} />
    </>
  );
  const isBound = isWaitingShared && !!waiting;
  const ofQueues = {
    ...cellsOf(service, name),
    backlog: withTrend("backlog"),
    outgoing: withTrend("outgoing"),
    waiting: (
      <span
        title={
          isBound
            ? "At most. It shares the delay queues, and the broker does not say whose their messages are"
            : undefined
        }
      >
        {isBound && "≤ "}
        <FigureText value={waiting} />
      </span>
    ),
  };
  const isSure = service.backlog !== null && service.parked !== null && !!replicas;
  return (
    <tbody data-service={name}>
      <tr>
        <th scope="row">
          <a data-row href={hrefWith({ open: isOpen ? undefined : name })} aria-expanded={isOpen}>
            <span
              class={`dot ${severity ?? (isSure ? "good" : "")}`}
              role="img"
              aria-label={severity ?? (isSure ? "fine" : "idle or unknown")}
            />
            <span class="name">{name}</span>
            {kind === "queue" && <span class="chip">queue</span>}
          </a>
        </th>
        <Cells cells={{ ...(queues.length > 0 && ofQueues), replicas: <FigureText value={replicas} /> }} />
      </tr>
      {isOpen && queues.map((queue) => <Queue key={queue.name} {...{ queue }} service={name} />)}
      {isOpen && (
        <tr class="inner links">
          <td colSpan={columns.length + 1}>
            {queues.length === 0 && <span class="muted">It reads no durable queue. </span>}
            {kind === "service" && <a href={hrefOf("map", { service: name })}>Show it on the map</a>}
          </td>
        </tr>
      )}
    </tbody>
  );
}

function Queue({ queue, service }: { queue: QueueRow; service: string }): JSX.Element {
  const { name, consumers, partitions, expiresMs } = queue;
  const notes = [
    consumers !== null && amount(consumers, "consumer"),
    partitions > 0 && amount(partitions, "partition"),
    expiresMs !== null && `expires after ${duration(expiresMs)} without a consumer`,
  ];
  return (
    <tr class="inner">
      <th scope="row">
        <code>{name}</code>
        <small>{notes.filter(Boolean).join(" · ")}</small>
      </th>
      <Cells cells={cellsOf(queue, service)} />
    </tr>
  );
}

function cellsOf(
  { incoming, outgoing, backlog, unacked, parked }: Figures,
  service: string,
): Partial<Record<Column, JSX.Element>> {
  return {
    incoming: <FigureText value={incoming} />,
    outgoing: <FigureText value={outgoing} />,
    backlog: <FigureText value={backlog} />,
    unacked: <FigureText value={unacked} />,
    parked: parked ? (
      <a class="badge warning" href={hrefOf("failures", { service })}>
        <FigureText value={parked} />
      </a>
    ) : (
      <FigureText value={parked} />
    ),
  };
}

function Cells({ cells }: { cells: Partial<Record<Column, ComponentChildren>> }): JSX.Element {
  return (
    <>
      {columns.map((column) => (
        <td key={column} class={column} data-label={meanings[column].name}>
          {cells[column]}
        </td>
      ))}
    </>
  );
}
