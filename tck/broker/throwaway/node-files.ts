import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { ThrowawayOptions } from "./options.js";
import type { NodePlan, Placement } from "./runtime.js";
import { advancedSettings, confSettings, lastOfEachKey } from "./settings.js";

/** Points a node at the files below, in `folder` as the node sees it. */
export function nodeFileVariables(folder: string): Record<string, string> {
  return {
    RABBITMQ_CONFIG_FILE: `${folder}/rabbitmq.conf`,
    RABBITMQ_ADVANCED_CONFIG_FILE: `${folder}/advanced.config`,
    RABBITMQ_ENABLED_PLUGINS_FILE: `${folder}/enabled_plugins`,
  };
}

/** `seed` names the node whose cluster this one joins at its first start. */
export async function writeNodeFiles(
  plan: NodePlan,
  placement: Placement,
  options: ThrowawayOptions,
  seed: string | undefined,
): Promise<void> {
  const { tls, mqtt, prometheus, plugins = [] } = options;
  const enabled = ["rabbitmq_management", mqtt && "rabbitmq_mqtt", prometheus && "rabbitmq_prometheus", ...plugins];
  const files = {
    "rabbitmq.conf": rabbitmqConf(placement, options, seed),
    "advanced.config": advancedConfig(options),
    enabled_plugins: `[${enabled.filter(Boolean).join(",")}].\n`,
    ...(tls && { "ca.pem": tls.ca, "cert.pem": tls.cert, "key.pem": tls.key }),
  };
  await Promise.all(Object.entries(files).map(([name, text]) => writeFile(join(plan.folder, name), text)));
}

function advancedConfig(options: ThrowawayOptions): string {
  const settings = advancedSettings(options).map(([key, value]) => `{${key}, ${value}}`);
  return `[{rabbit, [${settings.join(", ")}]}].\n`;
}

function rabbitmqConf(
  { name, folder, listen }: Placement,
  options: ThrowawayOptions,
  seed: string | undefined,
): string {
  const lines = [
    `listeners.tcp.1 = ${listen.ip}:${listen.amqp}`,
    `management.tcp.ip = ${listen.ip}`,
    `management.tcp.port = ${listen.management}`,
    "loopback_users.guest = false",
    "log.console = true",
    "log.console.level = warning",
  ];
  if (options.tls) {
    lines.push(
      `listeners.ssl.1 = ${listen.ip}:${listen.amqps}`,
      `ssl_options.cacertfile = ${folder}/ca.pem`,
      `ssl_options.certfile = ${folder}/cert.pem`,
      `ssl_options.keyfile = ${folder}/key.pem`,
      "ssl_options.verify = verify_peer",
      "ssl_options.fail_if_no_peer_cert = true",
    );
  }
  if (options.mqtt) lines.push(`mqtt.listeners.tcp.1 = ${listen.ip}:${listen.mqtt}`);
  if (options.prometheus) lines.push(`prometheus.tcp.ip = ${listen.ip}`, `prometheus.tcp.port = ${listen.prometheus}`);
  if (seed) {
    lines.push(
      "cluster_formation.peer_discovery_backend = classic_config",
      `cluster_formation.classic_config.nodes.1 = ${seed}`,
      `cluster_formation.classic_config.nodes.2 = ${name}`,
    );
  }
  return `${lastOfEachKey([...lines, ...confSettings(options)]).join("\n")}\n`;
}
