import { useEffect, useState } from "preact/hooks";
import type { LiveEvent, LiveLine } from "../../api.js";
import { ApiError, follow, messageOf } from "../client.js";
import { abortable } from "../use-answer.js";

/** An event, or a remark on those that are missing at that place. */
export type Line = { readonly number: number } & (
  | { readonly event: LiveEvent }
  | { readonly dropped: number }
  | { readonly gap: true }
);

export interface Watch {
  readonly status: "idle" | "starting" | "watching" | "lost" | "refused";
  readonly remark?: string;
  /** The latest first. */
  readonly lines: readonly Line[];
  /** How many events have come, and how many of those were dropped. */
  readonly seen: number;
  readonly dropped: number;
}

const mostLines = 300;
const drawEveryMs = 200;
const retryMs = 3000;
const idle: Watch = { status: "idle", lines: [], seen: 0, dropped: 0 };

/**
 * Watches a stream, and starts again after a loss. Without a stream it stops, and keeps its lines.
 *
 * @param keys Separated by spaces or commas.
 * @param attempt A new one starts again after a refusal.
 */
export function useWatch(stream: string | undefined, keys: string, attempt: number): Watch {
  const [shown, setShown] = useState(idle);
  useEffect(() => {
    if (stream === undefined) return setShown((last) => ({ ...last, status: "idle", remark: undefined }));
    const { signal, abort } = abortable();
    let watch: Watch = { ...idle, status: "starting" };
    let number = 0;
    const add = (line: { event: LiveEvent } | { dropped: number } | { gap: true }): void => {
      watch = { ...watch, lines: [{ ...line, number: number++ }, ...watch.lines.slice(0, mostLines - 1)] };
    };
    const take = (line: LiveLine): void => {
      if ("watching" in line) {
        watch = { ...watch, status: "watching", remark: line.caveat };
        return;
      }
      const dropped = "dropped" in line ? line.dropped : 0;
      watch = { ...watch, seen: watch.seen + (dropped || 1), dropped: watch.dropped + dropped };
      add(line);
    };
    const keepWatching = async (): Promise<void> => {
      const query = { stream, key: keys.split(/[\s,]+/) };
      while (!signal.aborted && watch.status !== "refused") {
        const error = await follow("live", { query, signal }, take).then(
          () => "The stream has ended.",
          (thrown) => thrown,
        );
        if (watch.status === "watching") add({ gap: true });
        const isFinal = error instanceof ApiError && (error.status ?? 503) < 500;
        watch = { ...watch, status: isFinal ? "refused" : "lost", remark: messageOf(error) };
        await new Promise((wake) => setTimeout(wake, retryMs));
      }
    };
    void keepWatching();
    setShown(watch);
    const drawing = setInterval(() => setShown(watch), drawEveryMs);
    return () => [abort(), clearInterval(drawing)];
  }, [stream, keys, attempt]);
  return shown;
}
