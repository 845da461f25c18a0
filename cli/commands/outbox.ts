import { type Command, InvalidArgumentError } from "commander";
import type { MigrateOptions } from "hopline/postgres";
import { confirm, remark, requireSomeoneToAsk } from "../dialogue.js";
import { blameCall, WrongCall } from "../errors.js";
import { onlyText, wholeNumber } from "../option-values.js";
import { backlogText, rowsText } from "../outbox/report.js";
import { type TableFlags, withRows } from "../outbox/table.js";
import { count, deliver, toJson } from "../terminal.js";

interface Options extends TableFlags {
  service?: string;
  json?: boolean;
  limit: number;
  all?: boolean;
  yes?: boolean;
}

const schemaHelp = "the schema (default: the search path)";

export function register(program: Command): void {
  const outbox = program
    .command("outbox")
    .description("see a PostgreSQL outbox's backlog, and list, retry and discard what it has set aside")
    .addHelpText("after", "\nIt needs the package pg, and no broker.\n\nExample:\n  hopline outbox status");
  const subcommand = (name: string, description: string, example: string): Command =>
    outbox
      .command(name, { isDefault: name === "status" })
      .description(description)
      .option(
        "--database-url <url>",
        "the database; other users can read a command line, so prefer the variable (default: DATABASE_URL)",
        onlyText,
      )
      .option("--schema <name>", schemaHelp, onlyText)
      .option("--table <name>", "the table (default: hopline_outbox)", onlyText)
      .option("--service <name>", "only this service's rows", onlyText)
      .option("--json", "report as JSON")
      .addHelpText("after", `\nExample:\n  hopline outbox ${name} ${example}`);
  const changing = (name: "retry" | "discard", description: string, example: string): Command =>
    subcommand(name, description, example)
      .argument("[positions...]", "the rows' numbers, as list shows them; it exits 1 if one is not set aside", position)
      .option("--all", "every row that is set aside")
      .action((positions: string[], options: Options) => change(name, positions, options));

  subcommand("status", "count each service's rows", "--service billing").action(status);
  subcommand("list", "list the rows that are set aside, and why", "--service billing")
    .option("-n, --limit <number>", "at most so many, oldest first", wholeNumber(1), 100)
    .action(list);
  changing("retry", "have the relay try rows again, ahead of later ones", "--all --service billing");
  changing("discard", "delete rows for good", "17 18").option(
    "-y, --yes",
    "delete without asking; needed without a terminal",
  );
  outbox
    .command("sql")
    .description("print the SQL that creates the tables of the outbox and the inbox")
    .option("--schema <name>", schemaHelp, onlyText)
    .option("--outbox-table <name>", "the outbox's table (default: hopline_outbox)", onlyText)
    .option("--inbox-table <name>", "the inbox's table (default: hopline_inbox)", onlyText)
    .addHelpText("after", "\nExample:\n  hopline outbox sql > migrations/hopline.sql")
    .action((options: MigrateOptions) => printSql(options).catch(blameCall));
}

async function printSql(options: MigrateOptions): Promise<void> {
  const { migrationSql } = await import("hopline/postgres");
  await deliver(migrationSql(options));
}

function position(typed: string, earlier: readonly string[] = []): string[] {
  if (!/^\d{1,18}$/.test(typed)) throw new InvalidArgumentError("It must be a row's number.");
  return [...new Set([...earlier, String(BigInt(typed))])];
}

async function status(options: Options): Promise<void> {
  const all = await withRows(options, (rows) => rows.backlogs());
  const services = all.filter(({ service }) => service === (options.service ?? service));
  if (services.length === 0 && all.length > 0 && !options.json)
    return deliver("That service has no row in the outbox.\n");
  await deliver(options.json ? toJson({ services }) : backlogText(services));
}

async function list({ service, limit, json, ...flags }: Options): Promise<void> {
  const found = await withRows(flags, (rows) => rows.list({ service, limit: limit + 1 }));
  const [rows, more] = [found.slice(0, limit), found.length > limit];
  await deliver(json ? toJson({ rows, more }) : rowsText(rows));
  if (more) remark("More rows are set aside. Raise --limit to see them.");
}

async function change(deed: "retry" | "discard", named: string[], options: Options): Promise<void> {
  const { service, all = false, yes, json } = options;
  if (all === named.length > 0) throw new WrongCall(`${deed} takes either the numbers of some rows, or --all.`);
  const asks = deed === "discard" && !yes;
  if (asks) requireSomeoneToAsk("discard deletes messages for good");
  const changed = await withRows(options, async (rows) => {
    const selection = { ...(service !== undefined && { service }), ...(!all && { positions: named }) };
    if (!asks) return await rows[deed](selection);
    // What is set aside while the question stands was not agreed to.
    const shown = await rows.list({ ...selection, limit: Number.MAX_SAFE_INTEGER });
    if (shown.length > 0 && !(await confirm(`Delete ${count(shown.length, "message")} for good?`))) {
      throw new Error("nothing was deleted.");
    }
    return await rows.discard({ ...selection, positions: shown.map((row) => row.position) });
  });
  const done = deed === "retry" ? "will be tried again" : "deleted";
  await deliver(json ? toJson({ rows: changed }) : `${count(changed, "row")} ${done}.\n`);
  const absent = named.length - changed;
  if (absent > 0) throw new Error(`${absent} of the named rows ${absent === 1 ? "is" : "are"} not set aside.`);
}
