import { useEffect, useState } from "preact/hooks";
import { ask, messageOf, type Query, queryText } from "./client.js";

export interface Answer<T> {
  /** The latest, which stays while the next is on its way. */
  readonly value?: T;
  /** The query that the value answers. */
  readonly query?: Query;
  readonly problem?: string;
}

/** Asks the server, and again whenever the query or `version` changes. */
export function useAnswer<T>(path: string, query: Query, version: unknown): Answer<T> {
  const [answer, setAnswer] = useState<Answer<T>>({});
  const target = path + queryText(query);
  useEffect(() => {
    const { signal, abort } = abortable();
    ask<T>(target, { signal })
      .then(
        (value): Answer<T> => ({ value, query }),
        (error): Answer<T> => ({ problem: messageOf(error) }),
      )
      .then((latest) => signal.aborted || setAnswer(latest));
    return abort;
  }, [target, version]);
  return answer;
}

/** A signal, and the function that an effect returns to abort it. */
export function abortable(): { signal: AbortSignal; abort(): void } {
  const controller = new AbortController();
  return { signal: controller.signal, abort: () => controller.abort() };
}
