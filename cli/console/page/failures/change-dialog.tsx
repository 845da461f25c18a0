import type { JSX } from "preact";
import { useEffect, useLayoutEffect, useState } from "preact/hooks";
import type { Deed, Outcome, Plan, RunLine, RunProgress } from "../../api.js";
import { amount } from "../../wording.js";
import { closeMessage } from "../address.js";
import { ask, follow, messageOf, type Query } from "../client.js";
import { figureText } from "../format.js";
import { Dialog } from "../parts/dialog.js";
import { Notice } from "../parts/notice.js";
import { RunProgressBar } from "../parts/run-progress.js";
import { abortable } from "../use-answer.js";
import { refreshOverview } from "../use-overview.js";

/** Some messages by their keys, or all that a listing has under a filter. */
type Choice = { readonly keys?: readonly string[]; readonly filter?: Query };
export type Change = Choice & { readonly deed: Deed };
/** Nothing where the console may not, or cannot, change anything. */
export type OnChange = ((change: Change) => void) | undefined;

type Step =
  | { readonly kind: "planning" }
  | { readonly kind: "asking"; readonly plan: Plan }
  | { readonly kind: "running"; readonly plan: Plan; readonly id?: string; readonly progress?: RunProgress }
  | { readonly kind: "ended"; readonly plan: Plan; readonly outcome: Outcome }
  | { readonly kind: "failed"; readonly problem: string };

const words = {
  redrive: {
    verb: "Redrive",
    doing: "Redriving",
    done: "redriven",
    effect: "Each goes back to its own queue, and starts again at its first attempt.",
  },
  purge: {
    verb: "Purge",
    doing: "Purging",
    done: "purged",
    effect: "They are deleted for good. This cannot be undone.",
  },
};

export function ChangeButtons({
  onChange,
  what,
  choice,
}: {
  onChange: OnChange;
  what: string;
  choice: Choice;
}): JSX.Element | null {
  if (!onChange) return null;
  return (
    <div class="actions">
      <button type="button" onClick={() => onChange({ ...choice, deed: "redrive" })}>
        Redrive{what}
      </button>
      <button type="button" class="risky" onClick={() => onChange({ ...choice, deed: "purge" })}>
        Purge{what}
      </button>
    </div>
  );
}

interface Props {
  readonly change: Change;
  readonly vhost: string;
  onClose(): void;
}

/** Fixes which messages are meant, asks about exactly those, and then follows the run. */
export function ChangeDialog({ change: { deed, keys, filter }, vhost, onClose }: Props): JSX.Element {
  const { verb, doing, done, effect } = words[deed];
  const [step, setStep] = useState<Step>({ kind: "planning" });
  const [isCancelled, setCancelled] = useState(false);
  const [leaving] = useState(abortable);
  useEffect(() => {
    ask<Plan>("changes/plan", { method: "POST", query: filter, body: { deed, keys } }).then(
      (plan) =>
        setStep(
          plan.keys.length > 0
            ? { kind: "asking", plan }
            : { kind: "failed", problem: "These messages are no longer listed." },
        ),
      (error) => setStep({ kind: "failed", problem: messageOf(error) }),
    );
    // The server stops a run whose page has gone.
    return leaving.abort;
  }, [deed, keys, filter, leaving]);
  // A question must not outlast the messages that it is about.
  useLayoutEffect(() => {
    if (step.kind !== "planning" && step.kind !== "asking") return undefined;
    addEventListener("hashchange", onClose);
    return () => removeEventListener("hashchange", onClose);
  });

  const run = async (plan: Plan): Promise<void> => {
    const { signal, abort } = abortable();
    addEventListener("beforeunload", (event) => event.preventDefault(), { signal });
    setStep({ kind: "running", plan });
    const take = (line: RunLine): void =>
      setStep((last) => ("outcome" in line ? { kind: "ended", plan, outcome: line.outcome } : { ...last, ...line }));
    await follow("changes", { method: "POST", body: { deed, keys: plan.keys }, signal: leaving.signal }, take).catch(
      (error) =>
        setStep({ kind: "failed", problem: `${messageOf(error)} Read the queues again to see what is still parked.` }),
    );
    abort();
    closeMessage();
    refreshOverview();
  };
  const cancel = (id: string | undefined): void => {
    setCancelled(true);
    ask("changes", { method: "DELETE", query: { id } }).catch(leaving.abort);
  };
  const close = (label: string): JSX.Element => (
    <button key={label} type="button" ref={focus} onClick={onClose}>
      {label}
    </button>
  );

  switch (step.kind) {
    case "planning":
      return (
        <Dialog title={`${verb}…`} onClose={onClose}>
          <progress />
        </Dialog>
      );
    case "failed":
      return (
        <Dialog title={`${verb} failed`} onClose={onClose}>
          <Notice tone="error">{step.problem}</Notice>
          <footer>{close("Done")}</footer>
        </Dialog>
      );
    case "asking": {
      const { plan } = step;
      const question = `${verb} ${amount(plan.keys.length, "message")}`;
      return (
        <Dialog title={`${question}?`} onClose={onClose}>
          <p>{effect}</p>
          <ul class="plain">
            {plan.queues.map(({ queue, count }) => (
              <li key={queue}>
                {figureText(count)} of <code>{queue}</code> in vhost <code>{vhost}</code>
              </li>
            ))}
          </ul>
          {plan.warnings.map((warning) => (
            <Notice key={warning} tone="warning">
              {warning}
            </Notice>
          ))}
          <footer>
            {close("Cancel")}
            <button type="button" class={deed === "purge" ? "primary risky" : "primary"} onClick={() => run(plan)}>
              {question}
            </button>
          </footer>
        </Dialog>
      );
    }
    case "running":
      return (
        <Dialog
          title={`${doing} ${amount(step.plan.keys.length, "message")}`}
          onClose={isCancelled ? onClose : undefined}
        >
          <p role="status">
            {figureText(step.progress?.done ?? 0)} {done}.{" "}
            {isCancelled && "No more are taken, and the rest goes back in order."}
          </p>
          <RunProgressBar progress={step.progress} />
          <footer>
            <button
              key="stop"
              type="button"
              ref={focus}
              aria-disabled={isCancelled || !step.id}
              onClick={() => step.id && cancel(step.id)}
            >
              Cancel
            </button>
          </footer>
        </Dialog>
      );
    case "ended": {
      const { outcome, plan } = step;
      const left = plan.keys.length - outcome.done - outcome.gone;
      return (
        <Dialog title={`${amount(outcome.done, "message")} ${done}`} onClose={onClose}>
          {outcome.wasCancelled && <p>You cancelled it, with {figureText(left)} still parked.</p>}
          {outcome.gone > 0 && (
            <p>Not found: {amount(outcome.gone, "message")}. Someone else has taken them, or holds them just now.</p>
          )}
          {deed === "redrive" && outcome.done > 0 && (
            <p>One that fails again is parked again, and marked as redriven.</p>
          )}
          {outcome.problems.map((problem) => (
            <Notice key={problem} tone="error">
              {problem}
            </Notice>
          ))}
          <footer>{close("Done")}</footer>
        </Dialog>
      );
    }
  }
}

/** The harmless button has the focus, so that Enter deletes nothing. */
function focus(button: HTMLButtonElement | null): void {
  queueMicrotask(() => button?.focus());
}
