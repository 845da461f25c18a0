import { randomBytes } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { nodeFileVariables } from "./node-files.js";
import { type Command, deferScript, run } from "./processes.js";
import type { NodePlan, Placement, Runtime } from "./runtime.js";

const mountPoint = "/etc/hopline";
const listen = { ip: "0.0.0.0", amqp: 5672, amqps: 5671, mqtt: 1883, prometheus: 15692, management: 15672 };
const imagePullTimeoutMs = 600_000;
const removeAll = 'docker rm --force --volumes $(docker ps --all --quiet --filter "label=$1"); docker network rm "$1"';

function docker(...args: string[]): Command {
  return { file: "docker", args };
}

function published(hostPort: number | undefined, containerPort: number): string[] {
  return hostPort ? [`127.0.0.1:${hostPort}:${containerPort}`] : [];
}

export async function dockerAnswers(): Promise<boolean> {
  try {
    await Promise.all([run(docker("version"), 10_000), run(docker("compose", "version"), 10_000)]);
    return true;
  } catch {
    return false;
  }
}

export function composeFile(): string {
  return join(dirname(createRequire(import.meta.url).resolve("hopline/package.json")), "docker-compose.yml");
}

/** Runs each node as the service in the package's docker-compose.yml, on a network that the nodes share. */
export async function dockerRuntime(): Promise<Runtime> {
  const network = `hopline-${randomBytes(4).toString("hex")}`;
  const cookie = `-setcookie ${randomBytes(24).toString("hex")}`;
  await run(docker("network", "create", network));
  const dispose = deferScript(removeAll, [network]);

  async function place(plan: NodePlan): Promise<Placement> {
    const { label, folder, amqpPort, amqpsPort, mqttPort, prometheusPort, managementPort } = plan;
    const container = `${network}-${label}`;
    const rabbitmq = {
      container_name: container,
      hostname: container,
      labels: [network],
      ports: [
        ...published(amqpsPort, listen.amqps),
        ...published(mqttPort, listen.mqtt),
        ...published(prometheusPort, listen.prometheus),
      ],
      volumes: [{ type: "bind", source: folder, target: mountPoint }],
      environment: {
        ...nodeFileVariables(mountPoint),
        RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: cookie,
        RABBITMQ_CTL_ERL_ARGS: cookie,
      },
    };
    const override = join(folder, "compose.json");
    const networks = { default: { name: network, external: true } };
    await writeFile(override, JSON.stringify({ services: { rabbitmq }, networks }));
    const create = docker(
      "compose",
      "--project-name",
      container,
      "--file",
      composeFile(),
      "--file",
      override,
      "create",
    );
    const env = { ...process.env, RABBITMQ_PORT: String(amqpPort), RABBITMQ_MANAGEMENT_PORT: String(managementPort) };
    await run({ ...create, env }, imagePullTimeoutMs);
    return {
      name: `rabbit@${container}`,
      folder: mountPoint,
      listen,
      server: docker("start", "--attach", container),
      ctl: (args) => docker("exec", container, "rabbitmqctl", ...args),
      // A container that is not running cannot be signalled: then only the attached client is left to end.
      signal: (server, signal) =>
        run(docker("kill", "--signal", signal, container)).then(
          () => {},
          () => server.kill(),
        ),
    };
  }

  return { place, dispose };
}
