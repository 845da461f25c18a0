import type { StoredMessage } from "hopline/extension";
import type { OutboxStore } from "../database/stores.js";
import type { Table } from "../database/table.js";
import { columnsOf } from "./outbox-row.js";

/**
 * Writes rows in the user's transaction. Through a pool, or a client whose transaction is over, each statement is a
 * transaction of its own, with another id. So the id guards the insert, and nothing is written there.
 */
export class OutboxWriter<Transaction> implements OutboxStore<Transaction> {
  readonly #table: Table<Transaction>;
  readonly #service: string;

  constructor(table: Table<Transaction>, service: string) {
    this.#table = table;
    this.#service = service;
  }

  async idOf(transaction: Transaction): Promise<string> {
    const [row] = await this.#table.query(transaction, "select txid_current()::text as id");
    return row?.id as string;
  }

  async write(transaction: Transaction, id: string, message: StoredMessage): Promise<boolean> {
    const table = this.#table;
    const [row] = await table.query(
      transaction,
      `insert into ${table.name} (service, destination, message, body)
       select $2::text, $3::text, $4::text, decode($5::text, 'base64') where txid_current() = $1::text::bigint
       returning version::text as version`,
      id,
      this.#service,
      ...columnsOf(message),
    );
    if (row) table.checkVersion(row.version);
    return row !== undefined;
  }

  /** Plain SQL cannot raise an error, but it can fail a cast. The text is for whoever reads PostgreSQL's log. */
  async fail(transaction: Transaction, id: string): Promise<void> {
    const text = "case when txid_current() = $1::text::bigint then 'hopline: a publish has failed' else '0' end";
    await this.#table.query(transaction, `select (${text})::int as failure`, id);
  }
}
