import { randomBytes } from "node:crypto";
import { mkdtemp } from "node:fs/promises";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort } from "../broker/throwaway/free-port.js";
import { deferScript, TetheredProcess } from "../broker/throwaway/processes.js";
import { findPostgres } from "./programs.js";
import { dockerServer, localServer, type Server } from "./server.js";

/** The options of {@link startPostgres}. */
export interface PostgresOptions {
  /** Such as `{ fsync: "off" }`. Default: PostgreSQL's own. */
  settings?: Readonly<Record<string, string | number>>;
}

/** A PostgreSQL that lasts until it is stopped. */
export interface Postgres extends AsyncDisposable {
  /** With the superuser's name and password. */
  readonly url: string;
  /** Ends every session, and shuts down in good order. */
  shutDown(): Promise<void>;
  /** Ends it at once, so that it has to recover from its log. */
  crash(): Promise<void>;
  /** Starts it again with its data and its port, unless it runs. Resolves once it takes connections. */
  restart(): Promise<void>;
  /** Ends it and deletes its files. Safe to repeat. It also happens if this process ends first. */
  stop(): Promise<void>;
}

const startTimeoutMs = 120_000;

/**
 * Starts a PostgreSQL of one's own on a free loopback port. It takes an installed one, which `HOPLINE_POSTGRES_BIN` may
 * name, or else Docker's, or else conda-forge's. Under root, it runs as `nobody`, and conda-forge's is not tried.
 */
export async function startPostgres({ settings = {} }: PostgresOptions = {}): Promise<Postgres> {
  const source = await findPostgres();
  if (!source) throw new Error("Cannot start PostgreSQL. Install it, or Docker with its Compose plugin.");
  const folder = await mkdtemp(join(tmpdir(), "hopline-postgres-"));
  const removeFolder = deferScript('rm -rf -- "$1"', [folder]);
  const args = Object.entries(settings).flatMap(([name, value]) => ["-c", `${name}=${value}`]);
  const plan = { folder, port: await freePort(), password: randomBytes(12).toString("hex"), args };
  let server: Server | undefined;
  let running: TetheredProcess | undefined;

  const end = async (signal: NodeJS.Signals): Promise<void> => {
    if (running?.running) await server?.signal(running, signal);
    await running?.exited;
  };
  const restart = async (): Promise<void> => {
    if (!server) throw new Error("This PostgreSQL has been stopped for good.");
    if (!running?.running) running = new TetheredProcess(server.command);
    await untilReady(running, plan.port);
  };
  const stop = async (): Promise<void> => {
    await end("SIGQUIT");
    await server?.dispose();
    server = undefined;
    await removeFolder();
  };

  try {
    server = await (source.runtime === "docker" ? dockerServer(plan) : localServer(source.programs, plan));
    await restart();
  } catch (error) {
    await stop();
    throw error;
  }
  const url = `postgres://postgres:${plan.password}@127.0.0.1:${plan.port}/postgres`;
  return {
    url,
    shutDown: () => end("SIGINT"),
    crash: () => end("SIGQUIT"),
    restart,
    stop,
    [Symbol.asyncDispose]: stop,
  };
}

async function untilReady(server: TetheredProcess, port: number): Promise<void> {
  const deadline = performance.now() + startTimeoutMs;
  while (!(await asksForPassword(port))) {
    if (!server.running || performance.now() > deadline) throw new Error(`PostgreSQL did not start:\n${server.output}`);
    await sleep(25);
  }
}

/** While it starts or recovers, it listens already, and answers a startup message with an error. */
function asksForPassword(port: number): Promise<boolean> {
  const startup = Buffer.from("\0\0\0\0\0\x03\0\0user\0postgres\0\0");
  startup.writeInt32BE(startup.length);
  return new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1", () => socket.write(startup));
    socket.setTimeout(5000, () => socket.destroy());
    socket.on("error", () => {}).on("close", () => resolve(false));
    socket.once("data", (answer) => {
      resolve(answer.toString("latin1", 0, 1) === "R");
      socket.destroy();
    });
  });
}
