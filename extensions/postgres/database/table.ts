import { once } from "node:events";
import { HoplineError } from "hopline";
import { invalidOption } from "hopline/extension";
import type { Database, Row, StopSignal } from "./database.js";
import { explain, missing } from "./failures.js";

/** Where one table is. A name has at most 55 letters, digits, `_` and `-`. Give `migrate` the same ones. */
export interface TableOptions {
  /** Default: the first of the `search_path`, which is usually `public`. */
  schema?: string;
  /** Default: `hopline_outbox` or `hopline_inbox`. */
  table?: string;
}

/** The version of the tables, and of each row that this code writes. */
export const formatVersion = 1;

export const allPrivileges = ["SELECT", "INSERT", "UPDATE", "DELETE"];

const startCheckMs = 5000;

/** Short enough for the name of an index, and free of the `?` and `$` that libraries read as a value's place. */
function checkIdentifier(what: string, name: unknown): string {
  if (typeof name === "string" && /^[\w-]{1,55}$/.test(name)) return name;
  throw invalidOption(what, 'a name of at most 55 letters, digits, "_" and "-"', name);
}

/** A name that is safe in a statement. */
export class TableName {
  readonly schema: string | undefined;
  readonly table: string;

  constructor({ schema, table }: TableOptions, usual: string) {
    this.schema = schema === undefined ? undefined : checkIdentifier("The schema", schema);
    this.table = checkIdentifier("The table", table ?? usual);
  }

  toString(): string {
    return this.schema === undefined ? `"${this.table}"` : `"${this.schema}"."${this.table}"`;
  }
}

/** A table, behind some client. Its statements fail with errors that name the cause. */
export class Table<Transaction> {
  readonly database: Database<Transaction>;
  readonly name: TableName;
  readonly #ifMissing: string;

  constructor(
    database: Database<Transaction>,
    name: TableName,
    ifMissing = "Call migrate(), or run the SQL of migrationSql().",
  ) {
    this.database = database;
    this.name = name;
    this.#ifMissing = ifMissing;
  }

  #explain(thrown: unknown): unknown {
    return explain(thrown, `${this.name}`, this.#ifMissing);
  }

  async query(transaction: Transaction, text: string, ...values: string[]): Promise<Row[]> {
    try {
      return await this.database.query(transaction, text, values);
    } catch (thrown) {
      throw this.#explain(thrown);
    }
  }

  /**
   * What the work throws comes out as it is. Some libraries settle before the work has, and Knex even resolves if that has
   * rolled back. So this waits for the work, unless the signal has aborted.
   */
  async transaction<T>(work: (transaction: Transaction) => Promise<T>, signal?: StopSignal): Promise<T> {
    let working: Promise<T> | undefined;
    const begin = (transaction: Transaction): Promise<T> => {
      working = work(transaction);
      return working;
    };
    try {
      await this.database.transaction(begin, signal);
    } catch (thrown) {
      signal?.throwIfAborted();
      await working;
      throw this.#explain(thrown);
    }
    return await (working as Promise<T>);
  }

  /** A transaction of hopline's alone, in which each statement sees what was committed before it. */
  readCommitted<T>(work: (transaction: Transaction) => Promise<T>, signal?: StopSignal): Promise<T> {
    return this.transaction(async (transaction) => {
      await this.query(transaction, "set transaction isolation level read committed");
      return await work(transaction);
    }, signal);
  }

  /** Whether it exists. If so, it is hopline's and of a version that this code knows, or this throws. */
  async exists(transaction: Transaction): Promise<boolean> {
    const [found] = await this.query(
      transaction,
      `select (
         select pg_get_expr(adbin, adrelid) from pg_attrdef join pg_attribute on (attrelid, attnum) = (adrelid, adnum)
         where adrelid = pg_class.oid and attname = 'version'
       ) as version
       from pg_class where oid = to_regclass($1::text)`,
      `${this.name}`,
    );
    if (found) this.checkVersion(/\d+/.exec(String(found.version))?.[0]);
    return found !== undefined;
  }

  async check(transaction: Transaction): Promise<void> {
    if (!(await this.exists(transaction))) throw missing(`${this.name}`, this.#ifMissing);
  }

  /** A missing table, privilege or password fails the start. An outage does not: the background work reports it, and waits. */
  async checkAtStart(privileges: readonly string[], hasVersion = true): Promise<void> {
    const late = AbortSignal.timeout(startCheckMs);
    const check = async (transaction: Transaction): Promise<void> => {
      if (hasVersion) await this.check(transaction);
      const select = "select name from unnest($2::text::text[]) as name where not has_table_privilege($1::text, name)";
      const lacking = (await this.query(transaction, select, `${this.name}`, `{${privileges.join()}}`)).map(
        ({ name }) => name,
      );
      if (lacking.length === 0) return;
      throw new HoplineError(
        "ACCESS_DENIED",
        `The database's user lacks ${lacking.join(", ")} on the table ${this.name}.`,
      );
    };
    try {
      await Promise.race([this.transaction(check, late), once(late, "abort")]);
    } catch (thrown) {
      if (thrown instanceof HoplineError && !thrown.retryable) throw thrown;
    }
  }

  /** @param version The default of the column `version`, or one row's value. */
  checkVersion(version: unknown): void {
    if (Number(version) === formatVersion) return;
    const message =
      Number(version) > formatVersion
        ? `The table ${this.name} has version ${Number(version)}, and this hopline knows ${formatVersion}. Upgrade hopline.`
        : `The table ${this.name} is not hopline's, since it has no version. Choose another name.`;
    throw new HoplineError("TOPOLOGY_CONFLICT", message);
  }
}
