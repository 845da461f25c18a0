import type { JSX } from "preact";
import type { Figure } from "../../api.js";
import { figureText } from "../format.js";

/** A figure, which never passes for zero when it is unknown. */
export function FigureText({ value }: { value: Figure }): JSX.Element {
  if (value !== null) return <span class={value === 0 ? "figure zero" : "figure"}>{figureText(value)}</span>;
  return (
    <span class="figure unknown" role="img" aria-label="unknown" title="Unknown">
      ?
    </span>
  );
}
