import { randomUUID } from "node:crypto";
import type { Deed, MessageDetail, RunLine } from "../api.js";
import type { Call } from "../http/call.js";
import { Refusal } from "../http/refusal.js";
import type { Route, Routes } from "../http/server.js";
import { contentFor } from "../message-content.js";
import type { Changer } from "./changer.js";
import { type Entry, rowOf } from "./entry.js";
import { failuresIn, filterIn, pageOf, select } from "./listing.js";
import type { Reader } from "./reader.js";
import type { Readings } from "./readings.js";
import type { ReportProgress } from "./runner.js";

/** No `GET` among them touches a parked message. */
export function readingRoutes(readings: Readings, reader: Reader): Routes {
  const entryIn = ({ query }: Call): Entry => {
    const entry = readings.find(query.get("key") ?? "");
    if (entry) return entry;
    throw new Refusal(
      404,
      "The console does not have this message. It may have been redriven or purged, or not been read yet.",
    );
  };
  return {
    "GET /api/failures": ({ query }) => failuresIn(readings, filterIn(query)),
    "GET /api/failures/messages": ({ query }) => pageOf(readings, filterIn(query), Number(query.get("offset")) || 0),
    "POST /api/failures/read": async (call): Promise<RunLine> => {
      const { deadQueues } = await call.json();
      await reader.read(deadQueues === undefined ? undefined : textsIn("deadQueues", deadQueues), progressTo(call));
      return { revision: readings.revision };
    },
    "GET /api/failures/message": (call): MessageDetail => {
      const entry = entryIn(call);
      const message = readings.contents.get(entry.key);
      return { parked: rowOf(entry), content: message && contentFor(message) };
    },
    "GET /api/failures/message/body": (call) => {
      const message = readings.contents.get(entryIn(call).key);
      if (message) return message.body;
      throw new Refusal(404, "The console no longer has this body. Open the message again, and fetch it.");
    },
    "POST /api/failures/message/read": async (call): Promise<RunLine> => {
      await reader.fetch(entryIn(call), progressTo(call));
      return { revision: readings.revision };
    },
  };
}

/** @param changer Nothing for a console that is read-only. */
export function changingRoutes(readings: Readings, changer: Changer | undefined): Routes {
  const running = new Map<string, AbortController>();
  const forWriters =
    (route: (call: Call, changer: Changer) => ReturnType<Route>): Route =>
    (call) => {
      if (changer) return route(call, changer);
      throw new Refusal(403, "This console is read-only. Start it with --allow-writes.");
    };
  return {
    "POST /api/changes/plan": forWriters(async (call, changer) => {
      const { deed, keys } = await call.json();
      const chosen = keys === undefined ? undefined : new Set(textsIn("keys", keys));
      const filter = filterIn(call.query);
      if (!chosen && !filter.asOf) throw new Refusal(400, "Name the messages by their keys, or the listing by asOf.");
      const entries = select(readings, filter).filter(({ key }) => chosen?.has(key) ?? true);
      return changer.plan(deedIn(deed), entries);
    }),
    "POST /api/changes": forWriters(async (call, changer): Promise<RunLine> => {
      const body = await call.json();
      const [deed, keys] = [deedIn(body.deed), textsIn("keys", body.keys)];
      const [id, cancel] = [randomUUID(), new AbortController()];
      running.set(id, cancel);
      call.sendLine({ id } satisfies RunLine);
      // No one could follow or cancel it once its page has gone.
      const changing = changer.change(deed, keys, AbortSignal.any([cancel.signal, call.signal]), progressTo(call));
      return { outcome: await changing.finally(() => running.delete(id)) };
    }),
    "DELETE /api/changes": forWriters(({ query }) => void running.get(query.get("id") ?? "")?.abort()),
  };
}

function progressTo(call: Call): ReportProgress {
  return (progress) => call.sendLine({ progress } satisfies RunLine);
}

function deedIn(value: unknown): Deed {
  if (value === "redrive" || value === "purge") return value;
  throw new Refusal(400, 'deed must be "redrive" or "purge".');
}

function textsIn(name: string, value: unknown): string[] {
  if (Array.isArray(value) && value.every((each) => typeof each === "string")) return value;
  throw new Refusal(400, `${name} must be a list of texts.`);
}
