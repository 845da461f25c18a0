import type { JSX } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import type { Diagram, FlowKind, MapBox, ServiceRow, Severity, SystemMap } from "../../api.js";
import { amend, hrefWith } from "../address.js";
import { shortFigure } from "../format.js";
import { useKeys } from "../use-keys.js";

interface Props {
  readonly diagram: Diagram;
  readonly rows: ReadonlyMap<string, ServiceRow>;
  readonly findings: SystemMap["findings"];
  readonly chosen: string | undefined;
  readonly find: string;
}

const kinds: readonly FlowKind[] = ["event", "request", "response", "queue", "mixed"];
/** A diagram that would have to be smaller than `legible` scrolls. */
const scales = { least: 0.2, legible: 0.85, roomy: 1.2, most: 2.5 };

/** The diagram, in a frame that scrolls as any other does. */
export function Canvas({ diagram, rows, findings, chosen, find }: Props): JSX.Element {
  const { width, height, groups, junctions, services, lines, flows } = diagram;
  const frame = useRef<HTMLDivElement>(null);
  const [room, setRoom] = useState({ width, height });
  const [zoom, setZoom] = useState<number>();
  useLayoutEffect(() => {
    const element = frame.current as HTMLDivElement;
    const measure = (): void => setRoom({ width: element.offsetWidth - 4, height: element.offsetHeight - 4 });
    const observer = new ResizeObserver(measure);
    observer.observe(element);
    measure();
    return () => observer.disconnect();
  }, []);
  const fitting = Math.min(room.width / width, room.height / height, scales.roomy);
  const scale = zoom ?? Math.max(fitting, scales.legible);
  const zoomBy = (factor: number) => (): void => setZoom(Math.min(Math.max(scale * factor, scales.least), scales.most));
  const [zoomIn, zoomOut, fit] = [zoomBy(1.25), zoomBy(0.8), (): void => setZoom(fitting)];
  useKeys({ "+": zoomIn, "=": zoomIn, "-": zoomOut, 0: fit });

  const wanted = find.trim().toLowerCase();
  const own = flows.filter(({ from, to }) => chosen !== undefined && (from.includes(chosen) || to.includes(chosen)));
  const peers = own.flatMap(({ from, to }) => [
    ...(from.includes(chosen as string) ? to : []),
    ...(to.includes(chosen as string) ? from : []),
  ]);
  const matches = services.map(({ name }) => name).filter((name) => name.toLowerCase().includes(wanted));
  const lit = new Set(chosen === undefined ? matches : [chosen, ...peers]);
  const litFlows = new Set(own);
  const isLit = (indexes: readonly number[]): boolean =>
    chosen === undefined ? !wanted : indexes.some((index) => litFlows.has(flows[index] as (typeof flows)[number]));
  const first = chosen ?? (wanted ? matches[0] : undefined);
  useEffect(() => {
    if (first !== undefined)
      frame.current?.querySelector(".first")?.scrollIntoView({ block: "nearest", inline: "nearest" });
  }, [first]);

  return (
    <>
      <div class="card frame" ref={frame}>
        <svg
          width={width * scale}
          height={height * scale}
          viewBox={`0 0 ${width} ${height}`}
          aria-label="The services, and the messages between them"
        >
          <defs>
            {kinds.map((kind) => (
              <marker
                key={kind}
                id={`arrow-${kind}`}
                class={kind}
                viewBox="0 0 8 8"
                refX="8"
                refY="4"
                markerWidth="8"
                markerHeight="8"
                markerUnits="userSpaceOnUse"
                orient="auto-start-reverse"
              >
                <path d="M0,0L8,4L0,8z" />
              </marker>
            ))}
          </defs>
          {groups.map((box) => (
            <Box key={box.name} look="group" box={box} />
          ))}
          {lines.map(({ path, kind, width, twoWay, possible, flows: carried }) => (
            <path
              key={path}
              class={`flow ${kind} ${possible ? "possible" : ""} ${isLit(carried) ? "" : "faded"}`}
              d={path}
              stroke-width={width}
              marker-end={`url(#arrow-${kind})`}
              marker-start={twoWay ? `url(#arrow-${kind})` : undefined}
            >
              <title>
                {[...new Set(carried.map((index) => flows[index]?.key ?? "any key"))].slice(0, 12).join("\n")}
              </title>
            </path>
          ))}
          {junctions.map((box) => (
            <Box key={box.name} look="junction" box={box} />
          ))}
          {services.map((box) => (
            <Service
              key={box.name}
              box={box}
              row={rows.get(box.name)}
              drift={findings.find(({ service, code }) => service === box.name && code !== "parked-messages")?.severity}
              look={`${box.name === chosen ? "chosen" : ""} ${box.name === first ? "first" : ""} ${lit.has(box.name) ? "" : "faded"}`}
              href={hrefWith({ service: box.name === chosen ? undefined : box.name })}
            />
          ))}
        </svg>
      </div>
      <div class="controls">
        <input
          type="search"
          aria-label="Find a service"
          placeholder="Find a service"
          value={find}
          onInput={(event) => amend({ find: event.currentTarget.value, service: undefined })}
        />
        <button type="button" aria-label="Zoom in" onClick={zoomIn}>
          +
        </button>
        <button type="button" aria-label="Zoom out" onClick={zoomOut}>
          −
        </button>
        <button type="button" onClick={fit}>
          Fit
        </button>
      </div>
    </>
  );
}

function Box({
  look,
  box: { x, y, width, height, name, label },
}: {
  look: "group" | "junction";
  box: MapBox;
}): JSX.Element {
  return (
    <g class={look} transform={`translate(${x} ${y})`}>
      <title>{name}</title>
      <rect width={width} height={height} rx={look === "group" ? 10 : height / 2} />
      <text x={look === "group" ? 9 : width / 2} y={look === "group" ? 16 : height / 2 + 4}>
        {label}
      </text>
    </g>
  );
}

interface ServiceProps {
  readonly box: MapBox;
  readonly row: ServiceRow | undefined;
  readonly drift: Severity | undefined;
  readonly look: string;
  readonly href: string;
}

function Service({ box: { x, y, width, height, name, label }, row, drift, look, href }: ServiceProps): JSX.Element {
  const flowing =
    row && row.queues.length > 0 ? [`${shortFigure(row.backlog)} queued`, `${shortFigure(row.outgoing)}/s`] : [];
  const figures = row ? [`${shortFigure(row.replicas)}×`, ...flowing].join(" · ") : "";
  const parked = row?.parked === null && row.queues.length > 0 ? "?" : row?.parked ? shortFigure(row.parked) : "";
  const middle = height / 2;
  return (
    <a data-row data-service={name} class={`node ${row?.severity ?? ""} ${row ? "" : "stand-in"} ${look}`} href={href}>
      <title>{name}</title>
      <g transform={`translate(${x} ${y})`}>
        <rect width={width} height={height} rx="6" />
        <text class="label" x="8" y={row ? middle - 3 : middle + 4}>
          {label}
        </text>
        <text class="figures" x="8" y={middle + 12}>
          {figures}
        </text>
        {parked && (
          <text class={parked === "?" ? "figures end" : "parked end"} x={width - 8} y={middle - 3}>
            {parked} parked
          </text>
        )}
        {drift && <circle class={`drift ${drift}`} cx={width - 2} cy="3" r="5" />}
      </g>
    </a>
  );
}
