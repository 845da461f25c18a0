import { once } from "node:events";
import { isIP } from "node:net";
import { setFlagsFromString } from "node:v8";
import { type Command, InvalidArgumentError } from "commander";
import { quote } from "../../spec/text.js";
import { readGroups } from "../diagram/group-file.js";
import { interruption, remark } from "../dialogue.js";
import { readAmqpTopologies } from "../input/amqp-topologies.js";
import { filesHelp } from "../input/topology-files.js";
import { addBrokerOptions, Broker, type BrokerFlags } from "../live/broker.js";
import { deliver } from "../terminal.js";

interface Options extends BrokerFlags {
  host: string;
  port?: number;
  allowHost?: string[];
  allowWrites?: boolean;
  declare: boolean;
  groups?: string;
}

const help = `
It needs the broker and its management API. Without topology files, senders are
unknown, and only the delay queues are checked for drift.

The address that it prints holds a token, which is new at each start. Whoever
has that can read every parked message and event, and with --allow-writes can
delete parked messages. From another machine, prefer an SSH tunnel.

It lists up to 25,000 parked messages of a queue, and about 50,000 in all.
Before RabbitMQ 4.3, each reading counts towards a dead queue's delivery limit.
While a stream is watched, its keys count as routable for mandatory publishers.

Example:
  hopline console topologies/ --allow-writes`;

export function register(program: Command): void {
  const command = program
    .command("console")
    .description("serve a page that shows what flows and what has failed")
    .argument("[files...]", `${filesHelp} (default: what the broker shows)`)
    .option("--allow-writes", "let the page redrive and purge parked messages (default: read-only)")
    .option("--no-declare", "redrive without declaring anything, where operators own the topology")
    .option("--port <number>", "the port to listen on (default: a free one)", portNumber)
    .option(
      "--host <address>",
      "the address to listen on; any but loopback lets other machines in, unencrypted",
      hostName,
      "127.0.0.1",
    )
    .option(
      "--allow-host <name>",
      "another name under which browsers reach it, such as a proxy's; repeatable",
      (name, earlier: string[] = []) => [...earlier, hostName(name)],
    )
    .option("--groups <file>", 'group the map as in {"Sales": ["orders", "billing-*"]} (default: by name prefix)');
  addBrokerOptions(command, "management", "ladder").addHelpText("after", help).action(run);
}

async function run(paths: string[], options: Options): Promise<void> {
  const { host, port = 0, allowHost: allowedHosts = [], allowWrites: allowsWrites = false } = options;
  const broker = new Broker(options);
  // A broker that is away is for the page to report. A URL that is missing or malformed is a wrong call.
  await Promise.all([broker.url, broker.management()]);
  const topologies = paths.length > 0 ? await readAmqpTopologies(paths) : [];
  const services = paths.length > 0 ? topologies.map(({ serviceName }) => serviceName) : undefined;
  const groups = options.groups === undefined ? undefined : await readGroups(options.groups, services);

  const [{ routesFor }, { serve }, { isLoopback }] = await Promise.all([
    import("../console/routes.js"),
    import("../console/http/server.js"),
    import("../console/http/gate.js"),
  ]);
  keepHeapSmall();
  const stopping = interruption();
  const server = await serve(
    routesFor(broker, { topologies, groups, allowsWrites, declares: options.declare, stopping }),
    {
      host,
      port,
      allowedHosts,
    },
  );
  await deliver(`${server.url}\n`);
  remark(
    `The console of vhost ${quote(broker.vhost)} ${allowsWrites ? "can redrive and purge" : "is read-only"}. Ctrl-C ends it.`,
  );
  if (!isLoopback(host))
    remark(
      "Warning: other machines can reach it, and nothing is encrypted. Prefer an SSH tunnel, or a proxy with TLS.",
    );
  if (!stopping.aborted) await once(stopping, "abort");
  await server.close();
}

/** On a large machine V8 lets garbage grow to several times what is in use, which would double the console's memory. */
function keepHeapSmall(): void {
  setFlagsFromString("--heap-growing-percent=30");
  setFlagsFromString("--semi-space-growth-factor=1");
}

function portNumber(value: string): number {
  if (/^\d{1,5}$/.test(value) && Number(value) <= 65_535) return Number(value);
  throw new InvalidArgumentError("It must be a port, from 0 to 65535.");
}

function hostName(value: string): string {
  if (isIP(value) > 0 || /^[\w.-]+$/.test(value)) return value;
  throw new InvalidArgumentError("It must be a name or an IP address, without a scheme or a port.");
}
