import { debianVersionOf, install } from "./debian.mjs";
import { say } from "./shell.mjs";

// Imported late, because they exist only once the checkout is built.
const kit = () => import("../dist/tck/index.js");
const sources = () => import("../dist/tck/broker/throwaway/source.js");
const versions = () => import("../dist/tck/broker/throwaway/version.js");

const variables = ({ amqpUrl, managementUrl }) => ({ RABBITMQ_URL: amqpUrl, RABBITMQ_MANAGEMENT_URL: managementUrl });

/**
 * Tells whether throwaway brokers can run here, after installing RabbitMQ if that is what it takes. The choice goes
 * into this process's variables, so that every process of the run makes the same one.
 */
export async function canStartBrokers() {
  const { findSource } = await sources();
  const source = (await findSource()) ?? ((await installFromDebian()) && (await findSource()));
  if (!source) return false;
  process.env.HOPLINE_BROKER_RUNTIME = source.runtime;
  if (source.runtime === "local") process.env.HOPLINE_RABBITMQ_BIN = source.scripts;
  return true;
}

/** What to do when `canStartBrokers` says no, in whole sentences. */
export async function whatToInstall() {
  return (await sources()).explainNoSource();
}

async function installFromDebian() {
  const { isVersion, wantedVersion } = await versions();
  const wanted = wantedVersion();
  if (wanted && !isVersion(debianVersionOf("rabbitmq-server"), wanted)) return false;
  return install(["rabbitmq-server"]);
}

/**
 * Calls `work` with the variables that lead to a broker: the one in RABBITMQ_URL, or else a throwaway one that is
 * stopped afterwards. Where there is neither, and no version was asked for, calls `otherwise`.
 */
export async function withBroker(work, otherwise = giveUp) {
  const { brokerFromEnv, startBroker } = await kit();
  if (process.env.RABBITMQ_URL) {
    const given = variables(brokerFromEnv());
    await adoptGivenBroker();
    return work(given);
  }
  if (!(await canStartBrokers())) return process.env.HOPLINE_RABBITMQ_VERSION ? giveUp() : otherwise();
  say("starting a throwaway RabbitMQ");
  const broker = await startBroker();
  try {
    const { HOPLINE_BROKER_RUNTIME: runtime, HOPLINE_RABBITMQ_BIN: scripts } = process.env;
    say(`RabbitMQ ${broker.version}, from ${runtime === "docker" ? "Docker" : scripts}`);
    return await work(variables(broker));
  } finally {
    await broker.stop();
  }
}

/** Says the version of the broker in RABBITMQ_URL, and has throwaway brokers be of the same release. */
export async function adoptGivenBroker() {
  const { checkVersion, wantedVersion } = await versions();
  const wanted = wantedVersion();
  const version = await versionAt(process.env.RABBITMQ_URL);
  if (version) {
    checkVersion(version, wanted, "the broker in RABBITMQ_URL");
    say(`RabbitMQ ${version}, from RABBITMQ_URL`);
    process.env.HOPLINE_RABBITMQ_VERSION = wanted?.includes(".") ? wanted : version.split(".", 2).join(".");
  } else if (wanted) {
    throw new Error(`HOPLINE_RABBITMQ_VERSION asks for ${wanted}, but no RabbitMQ at RABBITMQ_URL told its version.`);
  } else {
    say("no RabbitMQ at RABBITMQ_URL told its version.");
  }
}

/** Asks over AMQP, since the demo needs no management API. */
async function versionAt(url) {
  const { connect } = await import("amqplib");
  try {
    const client = (await connect(url, { timeout: 10_000 })).on("error", () => {});
    await client.close();
    return client.connection.serverProperties.version;
  } catch {
    return undefined;
  }
}

/** Calls `work` with variables like those of `broker`, which lead into a new vhost that is removed afterwards. */
export async function inOwnVhost(broker, work) {
  const { brokerFromEnv, createVhost } = await kit();
  const vhost = await createVhost(brokerFromEnv(broker));
  try {
    return await work(variables(vhost));
  } finally {
    await vhost.remove();
  }
}

async function giveUp() {
  throw new Error(`no RabbitMQ to run on, and RABBITMQ_URL is not set. ${await whatToInstall()}`);
}
