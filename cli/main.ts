#!/usr/bin/env node
import { createRequire } from "node:module";
import { Command, CommanderError } from "commander";
import { ExitCode, reasonOf, WrongCall } from "./errors.js";
import { complain, outliveClosedPipes } from "./terminal.js";

// A call loads only its own command. Help loads them all, so each imports a large library only inside its action.
const commands = new Map<string, () => Promise<{ register(program: Command): void }>>([
  ["export", () => import("./commands/export.js")],
  ["check", () => import("./commands/check.js")],
  ["diagram", () => import("./commands/diagram.js")],
  ["asyncapi", () => import("./commands/asyncapi.js")],
  ["discover", () => import("./commands/discover.js")],
  ["drift", () => import("./commands/drift.js")],
  ["publish", () => import("./commands/publish.js")],
  ["request", () => import("./commands/request.js")],
  ["tail", () => import("./commands/tail.js")],
  ["dead", () => import("./commands/dead.js")],
  ["console", () => import("./commands/console.js")],
  ["outbox", () => import("./commands/outbox.js")],
  ["tck", () => import("./commands/tck.js")],
]);

const help = `
A folder stands for the .json files in and below it, apart from hidden ones and
node_modules. A file may have comments, and up to 64 MiB. For a private
certificate authority, set NODE_EXTRA_CA_CERTS. NO_COLOR turns colour off, and
FORCE_COLOR turns it on in a pipe.

Example:
  hopline export dist/messaging.js -o topologies/billing.json
  hopline check topologies/

Exit code: 0 for success, 1 for findings or a failure, 2 for a wrong call.`;

// Commands inherit these settings, so they come before any of them registers.
const program = new Command("hopline")
  .description("CloudEvents over RabbitMQ")
  .version(createRequire(import.meta.url)("hopline/package.json").version)
  .addHelpText("after", help)
  .configureOutput({
    outputError: (text) =>
      complain(
        text
          .replace(/^error: /, "")
          .trim()
          .replaceAll("\n", " "),
      ),
  })
  .exitOverride();
const named = commands.get(process.argv[2] ?? "");
for (const load of named ? [named] : commands.values()) (await load()).register(program);

outliveClosedPipes();
program.parseAsync().catch((error: unknown) => {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? ExitCode.ok : ExitCode.wrongCall;
    return;
  }
  complain(reasonOf(error));
  process.exitCode = error instanceof WrongCall ? ExitCode.wrongCall : ExitCode.failure;
});
