import { randomBytes } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { freePort } from "./free-port.js";
import { pathFor } from "./installed.js";
import { nodeFileVariables } from "./node-files.js";
import { TetheredProcess } from "./processes.js";
import type { NodePlan, Placement, Runtime } from "./runtime.js";

/** Runs nodes from the installed RabbitMQ, with a port mapper and a cookie of their own under `root`. */
export async function localRuntime(scripts: string, root: string): Promise<Runtime> {
  await writeFile(join(root, ".erlang.cookie"), randomBytes(24).toString("hex"), { mode: 0o400 });
  const inherited = Object.entries(process.env).filter(([name]) => !/^(RABBITMQ_|NOTIFY_SOCKET$)/.test(name));
  const shared = {
    ...Object.fromEntries(inherited),
    PATH: pathFor(scripts, process.env),
    HOME: root,
    ERL_EPMD_ADDRESS: "127.0.0.1",
    ERL_EPMD_PORT: String(await freePort()),
    ERL_CRASH_DUMP_SECONDS: "0",
    // Reaches every Erlang VM that the scripts start. Left alone, each would spawn a port mapper that never exits.
    ERL_AFLAGS: "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1} +sbwt none +sbwtdcpu none +sbwtdio none",
  };
  const portMapper = new TetheredProcess({ file: "epmd", args: [], env: shared, cwd: root });

  async function place(plan: NodePlan): Promise<Placement> {
    const { label, folder, amqpPort, amqpsPort, mqttPort, prometheusPort, managementPort } = plan;
    const name = `${label}@localhost`;
    const env = {
      ...shared,
      ...nodeFileVariables(folder),
      RABBITMQ_NODENAME: name,
      RABBITMQ_DIST_PORT: String(await freePort()),
      RABBITMQ_CTL_DIST_PORT_MIN: "0",
      RABBITMQ_CTL_DIST_PORT_MAX: "0",
      RABBITMQ_CONF_ENV_FILE: join(folder, "absent"),
      RABBITMQ_CONFIG_FILES: join(folder, "absent"),
      RABBITMQ_MNESIA_BASE: join(folder, "data"),
      RABBITMQ_LOG_BASE: join(folder, "log"),
      RABBITMQ_SCHEDULER_BIND_TYPE: "u",
      // Makes the script replace itself with the VM, so that a signal reaches the broker and not a shell.
      RUNNING_UNDER_SYSTEMD: "true",
    };
    return {
      name,
      folder,
      listen: {
        ip: "127.0.0.1",
        amqp: amqpPort,
        amqps: amqpsPort ?? 0,
        mqtt: mqttPort ?? 0,
        prometheus: prometheusPort ?? 0,
        management: managementPort,
      },
      server: { file: join(scripts, "rabbitmq-server"), args: [], env, cwd: folder },
      ctl: (args) => ({ file: join(scripts, "rabbitmqctl"), args, env, cwd: folder }),
      signal: async (server, signal) => server.signal(signal),
    };
  }

  return { place, dispose: () => portMapper.kill() };
}
