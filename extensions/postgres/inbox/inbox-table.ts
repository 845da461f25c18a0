import { endedEarly, notCommitted, rootCauseOf } from "../database/failures.js";
import type { InboxEntry, InboxStore } from "../database/stores.js";
import type { Table } from "../database/table.js";

export const inboxTableName = "hopline_inbox";

const keysPerStep = 1000;

/** Begins the transaction anew, since it cannot see what it has waited for. */
class Overtaken extends Error {}

/** The statements on the table of keys. */
export class InboxTable<Transaction> implements InboxStore<Transaction> {
  readonly #table: Table<Transaction>;
  readonly #keepMs: number;

  constructor(table: Table<Transaction>, keepMs: number) {
    this.#table = table;
    this.#keepMs = keepMs;
  }

  async once(entry: InboxEntry, work: (transaction: Transaction, id: string) => Promise<string>): Promise<string> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#table.transaction((transaction) => this.#run(transaction, entry, work), entry.signal);
      } catch (thrown) {
        if (!(thrown instanceof Overtaken) || attempt === 5) throw thrown;
      }
    }
  }

  /** Deletes some expired keys, and tells whether more may be left. */
  async expire(signal: AbortSignal): Promise<boolean> {
    const table = this.#table;
    const [row] = await table.readCommitted(async (transaction) => {
      await table.check(transaction);
      return await table.query(
        transaction,
        `with gone as (
           delete from ${table.name} where key = any(array(
             select key from ${table.name} where expires_at < now()
             order by expires_at limit ${keysPerStep} for update skip locked
           )) returning 1
         ) select count(*)::text as count from gone`,
      );
    }, signal);
    return Number(row?.count) === keysPerStep;
  }

  async #run(
    transaction: Transaction,
    { key, keepsResult, signal }: InboxEntry,
    work: (transaction: Transaction, id: string) => Promise<string>,
  ): Promise<string> {
    const table = this.#table;
    const id = await this.#insert(transaction, key);
    if (id === undefined) return keepsResult ? await this.#resultOf(transaction, key) : "";
    const result = await work(transaction, id);
    signal.throwIfAborted();
    try {
      if (keepsResult) {
        const update = `update ${table.name} set result = $2::text where key = decode($1::text, 'hex')`;
        await table.query(transaction, update, key, result);
      }
      if (!table.database.checksCommit) {
        // COMMIT answers without an error where a statement has failed, or the transaction is over.
        const [now] = await table.query(transaction, "select txid_current()::text as id");
        if (now?.id !== id) throw endedEarly();
      }
    } catch (thrown) {
      throw notCommitted(thrown);
    }
    return result;
  }

  /**
   * The transaction's id, or nothing for a duplicate. It waits for another transaction that has inserted the key. That is
   * our own hash, and stands in the text, so that the statement can travel with BEGIN.
   */
  async #insert(transaction: Transaction, key: string): Promise<string | undefined> {
    const table = this.#table;
    try {
      const [row] = await table.query(
        transaction,
        `insert into ${table.name} (key, expires_at)
         values (decode('${key}', 'hex'), now() + interval '${this.#keepMs / 1000} seconds')
         on conflict (key) do nothing returning version::text as version, txid_current()::text as id`,
      );
      if (row) table.checkVersion(row.version);
      return row?.id as string | undefined;
    } catch (thrown) {
      // Under REPEATABLE READ and SERIALIZABLE, that wait ends in this error.
      const { code, message } = rootCauseOf(thrown);
      throw code === "40001" ? new Overtaken(message) : thrown;
    }
  }

  async #resultOf(transaction: Transaction, key: string): Promise<string> {
    const table = this.#table;
    const select = `select version::text as version, result from ${table.name} where key = decode($1::text, 'hex')`;
    const [row] = await table.query(transaction, select, key);
    if (!row) throw new Overtaken("The message's key has just expired.");
    table.checkVersion(row.version);
    return (row.result as string | null) ?? "";
  }
}
