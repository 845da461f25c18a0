import { type Command, Option } from "commander";
import type { Topology } from "hopline/spec";
import { ExitCode } from "../errors.js";
import { type Choice, connectionsOf, type HasTopology } from "../export/connections.js";
import { asTopology } from "../input/topology-shape.js";
import { onlyText } from "../option-values.js";
import { complain, deliver, toJson } from "../terminal.js";

const uuid = /[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

interface Options extends Choice {
  output?: string;
}

const help = `
The module's code runs, so add publishers and consumers there, and call start()
elsewhere. Meanwhile RABBITMQ_URL leads to no broker. For TypeScript that
Node.js cannot load, name the compiled file or set NODE_OPTIONS="--import tsx".

A Nest application is not started. What a provider adds to an injected
Connection is missing, so add that in setUp.

Example:
  hopline export dist/messaging.js -o topologies/billing.json`;

export function register(program: Command): void {
  program
    .command("export")
    .description("write the topology of the connections that a module exports, without connecting")
    .argument(
      "<modules...>",
      "JavaScript modules that export connections, a function that makes them, or a Nest module",
    )
    .option(
      "--factory <name>",
      "call this export, which may be async, to get the connections (default: the default export, or the only function)",
      onlyText,
    )
    .addOption(
      new Option(
        "--module <name>",
        "read this export as the root module of a Nest application (default: the only one, or AppModule)",
      )
        .argParser(onlyText)
        .conflicts("factory"),
    )
    .option("-o, --output <file>", "write to this file (default: standard output)")
    .option("--json", "write JSON, as this command always does")
    .addHelpText("after", help)
    .action(run);
}

async function run(modules: string[], options: Options): Promise<void> {
  // A module may leave a timer or a socket open, which must not keep the command from ending.
  await write(modules, options).finally(() => setTimeout(() => process.exit()).unref());
}

async function write(modules: string[], { output, ...choice }: Options): Promise<void> {
  // A connection needs a URL even if it is never started; and if it is, it must not find the real broker there.
  process.env.RABBITMQ_URL = "memory://export.invalid";
  const topologies: Topology[] = [];
  const seen = new Set<HasTopology>();
  for (const path of modules) {
    await asGuest(path, async () => {
      for (const connection of await connectionsOf(path, choice)) {
        if (!seen.has(connection))
          topologies.push(asTopology(`${path}: topology()`, { ...Object(await connection.topology()) }, []));
        seen.add(connection);
      }
    });
  }
  const stable = topologies.map(withoutRandomNames);
  await deliver(toJson(stable.length === 1 ? stable[0] : stable), output);
}

/** Numbers the ephemeral queues in place of their UUIDs, so that a committed file changes only when the service does. */
function withoutRandomNames(topology: Topology): Topology {
  const names = [...new Set(topology.endpoints.filter(({ ephemeral }) => ephemeral).map(({ queueName }) => queueName))];
  const endpoints = topology.endpoints.map((endpoint) => {
    const { ephemeral, queueName } = endpoint;
    if (!ephemeral || !queueName) return endpoint;
    return { ...endpoint, queueName: queueName.replace(uuid, `ephemeral-${names.indexOf(queueName) + 1}`) };
  });
  return { ...topology, endpoints };
}

/** Runs a module's code so that what it prints cannot mix with the JSON, and its exit cannot pass for success. */
async function asGuest(path: string, work: () => Promise<void>): Promise<void> {
  const { write } = process.stdout;
  const onExit = (): void => {
    complain(
      `${path} ended the process while it was loading, or waits for something that never comes. Export connections from a module that only sets them up.`,
    );
    process.exitCode = ExitCode.failure;
  };
  process.stdout.write = process.stderr.write.bind(process.stderr);
  process.on("exit", onExit);
  try {
    await work();
  } finally {
    process.off("exit", onExit);
    process.stdout.write = write;
  }
}
