import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { go, hrefOf, views } from "../address.js";
import { Dialog } from "../parts/dialog.js";
import { abortable } from "../use-answer.js";
import { useKeys } from "../use-keys.js";

const explained = [
  ["1 2 3 4", "Overview, map, failures, live"],
  ["j k", "The next row, and the one before"],
  ["Enter", "Open it"],
  ["x", "Select the message, in a list of failures"],
  ["/", "Filter"],
  ["p", "Pause or resume a stream"],
  ["+ - 0", "Zoom the map, or fit it"],
  ["t", "Light or dark"],
  ["Esc", "Close"],
] as const;

/** The keys that work in every view, and the button that lists them all. */
export function Shortcuts({ changeTheme }: { changeTheme(): void }): JSX.Element {
  const [isOpen, setOpen] = useState(false);
  useEffect(() => {
    const { signal, abort } = abortable();
    addEventListener("keydown", leaveField, { signal });
    addEventListener("focusin", notePlace, { signal });
    return abort;
  }, []);
  useKeys({
    ...Object.fromEntries(views.map((view, index) => [index + 1, () => go(hrefOf(view))])),
    j: () => step(1),
    k: () => step(-1),
    x: () => document.activeElement?.closest("tr")?.querySelector("input")?.click(),
    "/": () => document.querySelector<HTMLElement>("main input[type=search]")?.focus(),
    t: changeTheme,
    "?": () => setOpen(true),
  });
  return (
    <>
      <button
        type="button"
        class="quiet keys"
        aria-label="Keyboard shortcuts"
        title="Keyboard shortcuts (?)"
        onClick={() => setOpen(true)}
      >
        ?
      </button>
      {isOpen && (
        <Dialog title="Keyboard shortcuts" onClose={() => setOpen(false)}>
          <dl class="facts">
            {explained.map(([keys, what]) => (
              <div key={keys}>
                <dt>
                  {keys.split(" ").map((key) => (
                    <kbd key={key}>{key}</kbd>
                  ))}
                </dt>
                <dd>{what}</dd>
              </div>
            ))}
          </dl>
        </Dialog>
      )}
    </>
  );
}

/** The row that last had the focus, by its view and its place. It may have gone since, as after a purge. */
let place = { view: "", index: 0 };

const rowsInSight = (): HTMLElement[] => [...document.querySelectorAll<HTMLElement>("main [data-row]")];
const viewInSight = (): string => document.querySelector("main")?.className ?? "";

function notePlace({ target }: Event): void {
  const index = rowsInSight().indexOf(target as HTMLElement);
  if (index >= 0) place = { view: viewInSight(), index };
}

function step(way: 1 | -1): void {
  const rows = rowsInSight();
  const at = rows.indexOf(document.activeElement as HTMLElement);
  const resumeAt = place.view === viewInSight() ? Math.min(place.index, rows.length - 1) : 0;
  rows[at < 0 ? resumeAt : at + way]?.focus();
}

/** After that, the single keys work again. */
function leaveField({ key, target }: KeyboardEvent): void {
  if (!(target instanceof HTMLInputElement) || target.type === "checkbox") return;
  if (key === "Escape" || (key === "Enter" && !target.form)) target.blur();
}
