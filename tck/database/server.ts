import { randomBytes } from "node:crypto";
import { chown, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { composeFile } from "../broker/throwaway/docker-runtime.js";
import { type Command, deferScript, run, type TetheredProcess, unprivileged } from "../broker/throwaway/processes.js";

/** What is decided before a server is made. */
export interface ServerPlan {
  readonly folder: string;
  readonly port: number;
  readonly password: string;
  /** For `postgres`. */
  readonly args: readonly string[];
}

/** A server that has been made, and does not run yet. */
export interface Server {
  readonly command: Command;
  signal(running: TetheredProcess, signal: NodeJS.Signals): Promise<unknown>;
  dispose(): Promise<void>;
}

export async function localServer(programs: string, { folder, port, password, args }: ServerPlan): Promise<Server> {
  const user = unprivileged();
  const [data, passwordFile] = [join(folder, "data"), join(folder, "password")];
  await writeFile(passwordFile, password);
  if (user) await chown(folder, user.uid, user.gid);
  const common = { cwd: folder, env: { PATH: process.env.PATH, LC_ALL: "C" }, ...user };
  const login = ["--username=postgres", `--pwfile=${passwordFile}`, "--auth=scram-sha-256"];
  await run({ ...common, file: join(programs, "initdb"), args: [data, ...login, "--encoding=UTF8", "--no-sync"] });
  return {
    command: {
      ...common,
      file: join(programs, "postgres"),
      args: ["-D", data, "-h", "127.0.0.1", "-p", `${port}`, "-k", "", ...args],
    },
    signal: async (running, signal) => running.signal(signal),
    dispose: async () => {},
  };
}

/** The service in the package's docker-compose.yml. */
export async function dockerServer({ folder, port, password, args }: ServerPlan): Promise<Server> {
  const container = `${basename(folder).toLowerCase()}-${randomBytes(2).toString("hex")}`;
  const override = join(folder, "compose.json");
  const postgres = { container_name: container, network_mode: "bridge", command: ["postgres", ...args] };
  await writeFile(override, JSON.stringify({ services: { postgres } }));
  const dispose = deferScript('docker rm --force --volumes "$1"', [container]);
  const compose = ["compose", "--project-name", container, "--file", composeFile(), "--file", override];
  const env = { ...process.env, POSTGRES_PORT: `${port}`, POSTGRES_PASSWORD: password };
  await run({ file: "docker", args: [...compose, "create", "postgres"], env }, 600_000).catch(async (error) => {
    await dispose();
    throw error;
  });
  return {
    command: { file: "docker", args: ["start", "--attach", container] },
    signal: (running, signal) =>
      run({ file: "docker", args: ["kill", "--signal", signal, container] }).catch(() => running.kill()),
    dispose,
  };
}
