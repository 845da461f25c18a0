import type { JSX } from "preact";
import type { RunProgress } from "../../api.js";
import { figureText } from "../format.js";

/** How far a run through a dead queue has come. */
export function RunProgressBar({ progress }: { progress: RunProgress | undefined }): JSX.Element {
  const { queue, isWaiting, examined = 0, total = 0 } = progress ?? {};
  return (
    <div class="run">
      {total > 0 ? <progress key="known" value={examined} max={total} /> : <progress key="unknown" />}
      <small>
        {!progress && "Starting…"}
        {isWaiting && `Waiting for another reader of ${queue}…`}
        {total > 0 && `${figureText(examined)} of ${figureText(total)} looked at in ${queue}`}
      </small>
    </div>
  );
}
