import { createHash } from "node:crypto";
import { printable, type StoredMessage, toError, truncate } from "hopline/extension";
import type { Row } from "../database/database.js";
import type { Table } from "../database/table.js";
import { ageColumn, RowReader } from "./outbox-row.js";
import {
  type Batch,
  bytesPerBatch,
  type RowSource,
  rowsPerBatch,
  type Settlement,
  type WaitingRow,
} from "./row-source.js";

const lastPosition = "9223372036854775807";

/**
 * A range of the index, and a hashed list. Given `= any(…)` and no statistics, the planner reads the whole backlog.
 * `is true` keeps it from making a join of the list.
 */
const listed = `service = $1::text and not set_aside and position between $2::text::bigint and $3::text::bigint
  and (position in (select unnest($4::text::bigint[]))) is true`;

/** The last three values of {@link listed}. */
function listOf(rows: readonly WaitingRow[]): string[] {
  const positions = BigInt64Array.from(rows, ({ key }) => BigInt(key)).sort();
  return [`${positions[0]}`, `${positions.at(-1)}`, `{${positions.join()}}`];
}

/** What the column `error` holds. */
export function errorText(error: Error): string {
  return truncate(printable(error.message), 2000);
}

/**
 * One service's rows in the outbox's table.
 *
 * A position is drawn at the insert, so a row can appear behind others that have been sent. That is why a read begins at
 * the start. But in a long backlog that means stepping over all that was deleted since the last vacuum. So after a full
 * batch it goes on from there, as far as the `horizon`: the last row that the read from the start could see. Whatever
 * was committed before a row up to there was written, that read saw too.
 */
export class WaitingRows<Transaction> implements RowSource<Transaction> {
  readonly table: Table<Transaction>;
  readonly tryLock: string;
  readonly #service: string;
  readonly #reader = new RowReader();
  #sweep: { readonly after: string; readonly horizon: string } | undefined;

  constructor(table: Table<Transaction>, service: string) {
    this.table = table;
    this.#service = service;
    const serviceKey = createHash("sha256").update(service).digest().readUInt32BE() >>> 1;
    this.tryLock = `pg_try_advisory_xact_lock('${table.name}'::regclass::oid::int, ${serviceKey})`;
  }

  async read(transaction: Transaction, paused: readonly string[], continues: boolean): Promise<Batch> {
    const { table } = this;
    const sweep = continues ? this.#sweep : undefined;
    const waiting = `from ${table.name} where service = $1::text and not set_aside`;
    const horizon = sweep ? "$3::text" : `(select max(position) ${waiting})::text`;
    const rows = await table.query(
      transaction,
      `select position::text as key, version::text as version, destination, message, encode(body, 'base64') as body,
         ${ageColumn} as age, case when before = 0 then ${horizon} end as horizon
       from (
         select *, sum(octet_length(body)) over (order by position rows unbounded preceding) - octet_length(body) as before
         ${waiting} and position > $2::text::bigint and position <= $3::text::bigint
           and destination not in (select json_array_elements_text($4::text::json))
         order by position limit ${rowsPerBatch}
       ) as batch
       where before < ${bytesPerBatch} order by position`,
      this.#service,
      sweep?.after ?? "0",
      sweep?.horizon ?? lastPosition,
      JSON.stringify(paused),
    );
    let bytes = 0;
    for (const { version, body } of rows) {
      table.checkVersion(version);
      bytes += Buffer.byteLength(body as string, "base64");
    }
    const isCut = rows.length === rowsPerBatch || bytes >= bytesPerBatch;
    this.#sweep = isCut ? { after: rows.at(-1)?.key as string, horizon: rows[0]?.horizon as string } : undefined;
    return {
      rows: rows.map((row) => ({
        key: row.key as string,
        destination: row.destination as string,
        message: this.#messageOf(row),
      })),
      hasMore: isCut || sweep !== undefined,
      canReadOn: isCut,
    };
  }

  async settle(transaction: Transaction, { sent, refused }: Settlement): Promise<void> {
    const { table } = this;
    if (sent.length > 0) {
      await table.query(transaction, `delete from ${table.name} where ${listed}`, this.#service, ...listOf(sent));
    }
    if (refused.length === 0) return;
    await table.query(
      transaction,
      `update ${table.name} set set_aside = true, error = (select $5::text::jsonb) ->> position::text where ${listed}`,
      this.#service,
      ...listOf(refused.map(({ row }) => row)),
      JSON.stringify(Object.fromEntries(refused.map(({ row, error }) => [row.key, errorText(error)]))),
    );
  }

  #messageOf(row: Row): StoredMessage | Error {
    try {
      return this.#reader.messageOf(row);
    } catch (thrown) {
      return new Error(`The row cannot be read: ${toError(thrown).message}`);
    }
  }
}
