import { PermanentError } from "hopline";
import type { Row } from "../database/database.js";
import { isOutage, notCommitted, rootCauseOf } from "../database/failures.js";
import type { InboxEntry, InboxStore, InboxWork } from "../database/stores.js";
import type { Table } from "../database/table.js";

export const inboxTableName = "hopline_inbox";

/** The reason for which a message is parked whose handler has committed by itself. */
export const committedEarly = "committed-early";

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

  async once(entry: InboxEntry, work: InboxWork<Transaction>): Promise<string> {
    /** The transaction's, once the handler has begun. */
    let id: string | undefined;
    const run = async (transaction: Transaction): Promise<string> => {
      const inserted = await this.#insert(transaction, entry.keys);
      id = inserted[0]?.id as string | undefined;
      if (id === undefined) return entry.keepsResult ? await this.#resultOf(transaction, entry.keys[0] as string) : "";
      const result = await work(
        transaction,
        id,
        inserted.map(({ key }) => key as string),
      );
      entry.signal.throwIfAborted();
      await this.#finish(transaction, id, entry, result).catch((thrown) => Promise.reject(notCommitted(thrown)));
      return result;
    };
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#table.transaction(run, entry.signal);
      } catch (thrown) {
        if (thrown instanceof Overtaken && attempt < 5) continue;
        // Where the answer to COMMIT was lost, it may rightly have committed.
        if (id !== undefined && !entry.signal.aborted && !isOutage(thrown)) await this.#refuseIfCommitted(id, thrown);
        throw thrown;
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

  async #finish(
    transaction: Transaction,
    id: string,
    { keys, keepsResult }: InboxEntry,
    result: string,
  ): Promise<void> {
    const table = this.#table;
    if (keepsResult) {
      const update = `update ${table.name} set result = $2::text where key = decode($1::text, 'hex')`;
      await table.query(transaction, update, keys[0] as string, result);
    }
    // COMMIT answers without an error where a statement has failed, or the transaction is over. This does not.
    const check = `select where 1 / (txid_current() = ${BigInt(id)})::int = 0`;
    await (table.database.commitAfter?.(transaction, check) ?? table.query(transaction, check));
  }

  /** A handler that has committed the key and then failed may have done half its work. A retry would pass for a copy. */
  async #refuseIfCommitted(id: string, cause: unknown): Promise<void> {
    const table = this.#table;
    const select = `select txid_status(${BigInt(id)}) as status`;
    const [row] = await table.transaction((transaction) => table.query(transaction, select)).catch(() => []);
    if (row?.status !== "committed") return;
    const message =
      "The handler has committed the inbox's transaction itself, so the message counts as handled. Check its effect";
    throw new PermanentError(message, { reason: committedEarly, cause });
  }

  /**
   * Each new key, with the transaction's id. It waits for another transaction that has inserted a key; they are sorted, so
   * two cannot wait for each other. They are our own hashes, and stand in the text, so that it can travel with BEGIN.
   */
  async #insert(transaction: Transaction, keys: readonly string[]): Promise<Row[]> {
    const table = this.#table;
    const valuesOf = (key: string): string =>
      `(decode('${key}', 'hex'), now() + interval '${this.#keepMs / 1000} seconds')`;
    try {
      const rows = await table.query(
        transaction,
        `insert into ${table.name} (key, expires_at) values ${keys.toSorted().map(valuesOf).join(", ")}
         on conflict (key) do nothing
         returning encode(key, 'hex') as key, version::text as version, txid_current()::text as id`,
      );
      if (rows[0]) table.checkVersion(rows[0].version);
      return rows;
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
