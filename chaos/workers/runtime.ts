import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { format } from "node:util";
import { Connection, type ConnectionOptions } from "hopline";
import { Journal } from "../journal.js";
import type { Without } from "../transfers/workload.js";
import { heartbeatSeconds } from "../workload.js";

const healthPollMs = 100;

type Banking = { readonly seed: string; readonly databaseUrl: string; readonly without: Without | undefined };

export type Role =
  | { readonly program: "publisher"; readonly index: number; readonly eventsPerSecond: number }
  | {
      readonly program: "consumer";
      readonly index: number;
      readonly seed: string;
      readonly ackFirst: boolean;
      readonly competing: boolean;
      readonly policy: boolean;
    }
  | { readonly program: "lister" }
  | (Banking & { readonly program: "transfer-writer"; readonly perSecond: number })
  | (Banking & { readonly program: "transfer-service"; readonly index: number });

export type Settings<R extends Role = Role> = R & {
  readonly name: string;
  readonly urls: readonly string[];
  readonly folder: string;
};

export function settingsOf<Program extends Role["program"]>(): Settings<Extract<Role, { program: Program }>> {
  return JSON.parse(process.argv[2] ?? "");
}

/** Ties a worker process to its run: to the journal, to the log, and to the run's own end. */
export function joinRun({ name, folder }: Settings): { journal: Journal; log(...parts: unknown[]): void } {
  process.on("disconnect", () => process.exit(1));
  // After close() the process has to exit by itself, so its line to the run must not keep it alive.
  process.channel?.unref();
  const log = (...parts: unknown[]): void =>
    appendFileSync(join(folder, "log"), `${new Date().toISOString()} ${name}: ${format(...parts)}\n`);
  return { journal: new Journal(join(folder, "journal")), log };
}

/** Joins the run with a connection, whose health goes into the journal. */
export function enlist(
  settings: Settings,
  options: Omit<ConnectionOptions, "url">,
): { connection: Connection; journal: Journal } {
  const { journal, log } = joinRun(settings);
  const logger = { debug: () => {}, info: log, warn: log, error: log };
  const connection = new Connection({ url: [...settings.urls], heartbeat: heartbeatSeconds, logger, ...options });
  // Polled, as a readiness probe would, so that the record does not depend on hopline's events.
  let last: "ready" | "unready" | undefined;
  setInterval(() => {
    const state = connection.health().ready ? "ready" : "unready";
    if (state !== last) journal.write({ kind: "health", worker: settings.name, at: Date.now(), state });
    last = state;
  }, healthPollMs).unref();
  return { connection, journal };
}
