import type { ComponentChildren, JSX } from "preact";
import { useId, useLayoutEffect, useRef } from "preact/hooks";

interface DialogProps {
  readonly title: string;
  /** A drawer stands at the side, and is as high as the window. */
  readonly look?: "box" | "drawer";
  /** Called for Escape and for the close button. Without it, the dialog stays. */
  readonly onClose?: () => void;
  readonly children: ComponentChildren;
}

/** Modal for as long as it is rendered. The browser keeps the focus in it, and gives that back afterwards. */
export function Dialog({ title, look = "box", onClose, children }: DialogProps): JSX.Element {
  const dialog = useRef<HTMLDialogElement>(null);
  const heading = useId();
  useLayoutEffect(() => {
    const element = dialog.current;
    element?.showModal();
    return () => element?.close();
  }, []);
  const dismiss = (event: Event): void => {
    event.preventDefault();
    onClose?.();
  };
  // A browser closes a dialog at a second Escape, whatever the page says.
  const reopen = (): unknown => dialog.current?.isConnected && !dialog.current.open && dialog.current.showModal();
  return (
    // biome-ignore lint/a11y/useKeyWithClickEvents: a click on the backdrop does what Escape does
    <dialog
      ref={dialog}
      class={look}
      aria-labelledby={heading}
      onCancel={dismiss}
      onClose={reopen}
      onClick={(event) => event.target === dialog.current && dismiss(event)}
    >
      <div class="sheet">
        <header>
          <h2 id={heading}>{title}</h2>
          {onClose && (
            <button type="button" class="quiet" aria-label="Close" onClick={onClose}>
              ✕
            </button>
          )}
        </header>
        {children}
      </div>
    </dialog>
  );
}
