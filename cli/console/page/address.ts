import { useEffect, useState } from "preact/hooks";
import { type Query, queryText } from "./client.js";

export const views = ["overview", "map", "failures", "live"] as const;
export type View = (typeof views)[number];

/** All that decides what is shown, as in `#/failures?service=billing`. */
export interface Address {
  readonly view: View;
  readonly query: Readonly<Record<string, string | undefined>>;
}

export function hrefOf(view: View, query?: Query): string {
  return `#/${view === "overview" ? "" : view}${queryText(query)}`;
}

/** The present address, with some of its query changed. */
export function hrefWith(changes: Query): string {
  const { view, query } = current();
  return hrefOf(view, { ...query, ...changes });
}

export function go(href: string): void {
  location.hash = href;
}

/** For typing, of which the back button should not undo each letter. */
export function amend(changes: Query): void {
  history.replaceState(null, "", hrefWith(changes));
  dispatchEvent(new HashChangeEvent("hashchange"));
}

/** The address from which the person has last moved on. */
let cameFrom: string | undefined;

/** Goes back where the message was opened from the list, so that the history does not hold that list twice. */
export function closeMessage(): void {
  if (!current().query.message) return;
  if (cameFrom === hrefWith({ message: undefined })) history.back();
  else amend({ message: undefined });
  cameFrom = undefined;
}

export function useAddress(): Address {
  const [address, setAddress] = useState(current);
  useEffect(() => {
    const update = (event?: HashChangeEvent): void => {
      cameFrom = event?.oldURL.replace(/^[^#]*/, "");
      setAddress(current());
    };
    addEventListener("hashchange", update);
    update();
    return () => removeEventListener("hashchange", update);
  }, []);
  return address;
}

function current(): Address {
  const [, name, query] = /^#\/(\w*)\??(.*)$/s.exec(location.hash) ?? [];
  return {
    view: views.find((view) => view === name) ?? "overview",
    query: Object.fromEntries(new URLSearchParams(query)),
  };
}
