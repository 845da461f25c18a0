import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Overview, SystemMap } from "../../api.js";
import type { Address } from "../address.js";
import { Empty, Notice } from "../parts/notice.js";
import { useAnswer } from "../use-answer.js";
import { Canvas } from "./canvas.js";
import { Panel } from "./panel.js";

interface Props extends Pick<Address, "query"> {
  readonly overview: Overview;
  readonly isCurrent: boolean;
}

/** The figures come with the overview. The diagram and the findings change far less often. */
const intervalMs = 8000;

export function MapView({ overview, isCurrent, query: { service, find = "" } }: Props): JSX.Element {
  const { value, problem } = useAnswer<SystemMap>("map", {}, isCurrent && Math.floor(overview.takenAt / intervalMs));
  const [last, setLast] = useState(value);
  useEffect(() => value && setLast(value), [value]);
  const map = value ?? last;
  if (!map) return problem && isCurrent ? <Notice tone="error">{problem}</Notice> : <Empty title="Drawing the map…" />;
  if (map.diagram.services.length === 0) {
    return (
      <Empty title="There is nothing to draw yet">
        <p>No service is connected to this vhost, and it has no queue.</p>
        <p>
          To draw a system before it runs, name its topology files: <code>hopline console topologies/</code>
        </p>
      </Empty>
    );
  }
  const rows = new Map(overview.services.map((row) => [row.name, row]));
  const findings = isCurrent ? value?.findings : undefined;
  const chosen = map.diagram.services.find(({ name }) => name === service)?.name;
  return (
    <div class="atlas">
      <Canvas diagram={map.diagram} findings={findings ?? []} {...{ rows, chosen, find }} />
      <Panel {...{ map, findings, chosen }} row={rows.get(chosen ?? "")} />
    </div>
  );
}
