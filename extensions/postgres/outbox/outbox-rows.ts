import { check, invalidOption } from "hopline/extension";
import { checkSecretly, type DatabaseChoice, databaseOf } from "../database/choice.js";
import type { Row } from "../database/database.js";
import { Table, TableName, type TableOptions } from "../database/table.js";
import { fromTaggedJson } from "../database/tagged-json.js";
import { type Backlog, backlogOf } from "./backlog.js";
import { outboxTableName } from "./outbox-row.js";

/** A row that the broker has refused for good. What cannot be read of a spoilt one is the empty string. */
export interface SetAsideRow {
  readonly service: string;
  /** Its number in the table, in decimal. */
  readonly position: string;
  /** The event's id. */
  readonly id: string;
  /** The name of the exchange or the queue. */
  readonly destination: string;
  readonly routingKey: string;
  /** In RFC 3339. */
  readonly writtenAt: string;
  /** The size of the body. */
  readonly bytes: number;
  readonly error: string;
}

/**
 * Some of the rows that are set aside, where `{}` is all of them. `retry` and `discard` refuse a member that is
 * `undefined`, so that a missing value cannot make them take everything.
 */
export interface RowSelection {
  /** Default: every service's. */
  service?: string;
  /** The rows' numbers, as `list` gives them. Default: all. */
  positions?: readonly string[];
}

const selected = `set_aside and ($1::text = '' or service = $1::text)
  and ($2::text = '' or position in (select unnest(nullif($2::text, '')::bigint[])))`;

/** The outbox's table, for those who operate it. It needs no broker. */
export class OutboxRows<Transaction = unknown> {
  readonly #table: Table<Transaction>;

  constructor(options: DatabaseChoice<Transaction> & TableOptions) {
    checkSecretly("The options of OutboxRows", options, ["pool", "database", "schema", "table"]);
    this.#table = new Table(databaseOf(options), new TableName(options, outboxTableName));
  }

  /** Of each service that has any row, by name. */
  backlogs(): Promise<(Backlog & { readonly service: string })[]> {
    const table = this.#table;
    return this.#checked(async (transaction) => {
      const backlogs = [];
      for (const row of await table.query(transaction, `select distinct service from ${table.name} order by service`)) {
        const service = row.service as string;
        backlogs.push({ service, ...(await backlogOf(table, transaction, service)).backlog });
      }
      return backlogs;
    });
  }

  /** The oldest rows that are set aside. The default `limit` is 100. */
  async list({ limit = 100, ...selection }: RowSelection & { limit?: number } = {}): Promise<SetAsideRow[]> {
    const select = `select service, position::text as key, destination, message, octet_length(body)::text as bytes, error,
        to_char(created_at at time zone 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"') as written
      from ${this.#table.name} where ${selected} order by position limit ${check.integer("limit", limit, 1)}`;
    return (await this.#run(select, selection)).map(describe);
  }

  /** Has the relay try rows again, ahead of those that were written later. Resolves to their number. */
  retry(selection: RowSelection): Promise<number> {
    return this.#change(`update ${this.#table.name} set set_aside = false, error = null`, selection);
  }

  /** Deletes rows that are set aside, for good. Resolves to their number. */
  discard(selection: RowSelection): Promise<number> {
    return this.#change(`delete from ${this.#table.name}`, selection);
  }

  async #change(statement: string, selection: RowSelection): Promise<number> {
    for (const [name, value] of Object.entries(check.object("The selection", selection))) {
      if (value === undefined) throw invalidOption(name, "given, or left out to take every row", value);
    }
    const counted = `with changed as (${statement} where ${selected} returning 1) select count(*)::text as count from changed`;
    return Number((await this.#run(counted, selection))[0]?.count);
  }

  #run(statement: string, selection: RowSelection): Promise<Row[]> {
    const { service, positions } = check.options("The selection", selection, ["service", "positions"]);
    const values = [
      check.optional(check.name, "service", service) ?? "",
      positions === undefined ? "" : arrayOf(positions),
    ];
    return this.#checked((transaction) => this.#table.query(transaction, statement, ...values));
  }

  #checked<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    return this.#table.readCommitted(async (transaction) => {
      await this.#table.check(transaction);
      return await work(transaction);
    });
  }
}

function arrayOf(positions: readonly string[]): string {
  if (Array.isArray(positions) && positions.every((position) => /^\d{1,18}$/.test(position)))
    return `{${positions.join()}}`;
  throw invalidOption("positions", "a list of whole numbers", positions);
}

function describe(row: Row): SetAsideRow {
  const { id, routingKey } = membersOf(row.message);
  const { exchange, queue } = membersOf(row.destination);
  const text = (value: unknown): string => (typeof value === "string" ? value : "");
  return {
    service: text(row.service),
    position: text(row.key),
    id: text(id),
    destination: text(queue ?? exchange),
    routingKey: text(routingKey),
    writtenAt: text(row.written),
    bytes: Number(row.bytes),
    error: text(row.error),
  };
}

function membersOf(column: unknown): Row {
  try {
    return Object(fromTaggedJson(column as string));
  } catch {
    return {};
  }
}
