import { type Command, Option } from "commander";
import { asyncApi } from "hopline/spec";
import { filesHelp, TopologyFiles } from "../input/topology-files.js";
import { formatOfFile } from "../output-format.js";
import { deliver, toJson } from "../terminal.js";
import { toYaml } from "../yaml.js";

const writers = { json: toJson, yaml: toYaml };
type Format = keyof typeof writers;

const formatsByExtension: Record<string, Format> = { ".json": "json", ".yaml": "yaml", ".yml": "yaml" };

interface Options {
  format?: Format;
  json?: boolean;
  service?: string;
  title?: string;
  apiVersion?: string;
  output?: string;
}

const help = `
AsyncAPI's tools expect one application in a document, which --service gives.

Example:
  hopline asyncapi topologies/ --service billing -o billing.asyncapi.yaml`;

export function register(program: Command): void {
  program
    .command("asyncapi")
    .description("describe topologies in AsyncAPI 3, with AMQP bindings and payload schemas")
    .argument("<files...>", filesHelp)
    .option("--service <name>", "describe this service alone, borrowing payload schemas from the others")
    .option("--title <title>", 'the title (default: the one service\'s name, or "Messaging")')
    .option("--api-version <version>", "the version of your API (default: 1.0.0)")
    .option("-o, --output <file>", "write to this .json, .yaml or .yml file (default: standard output)")
    .addOption(
      new Option("-f, --format <format>", "by default the output's extension, or else json").choices(
        Object.keys(writers),
      ),
    )
    .addOption(new Option("--json", "the same as --format json").conflicts("format"))
    .addHelpText("after", help)
    .action(run);
}

async function run(paths: string[], { format, json, service, title, apiVersion, output }: Options): Promise<void> {
  const write = writers[json ? "json" : (format ?? formatOfFile(output, formatsByExtension) ?? "json")];
  const input = await TopologyFiles.read(paths);
  if (service !== undefined) input.requireService("--service", service);
  await deliver(write(asyncApi(input.topologies, { service, title, version: apiVersion })), output);
}
