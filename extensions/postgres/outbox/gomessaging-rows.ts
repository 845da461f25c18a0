import type { Headers, Publisher } from "hopline";
import { type ExtensionHost, type StoredMessage, toError } from "hopline/extension";
import type { Row } from "../database/database.js";
import type { Table } from "../database/table.js";
import { columnsOf } from "./outbox-row.js";
import { type Batch, bytesPerBatch, type RowSource, type Settlement, type WaitingRow } from "./row-source.js";
import { errorText } from "./waiting-rows.js";

export const gomessagingTableName = "messaging_outbox";

export interface GomessagingNeeds<Transaction> {
  readonly host: Pick<ExtensionHost, "divert">;
  readonly publisher: Publisher;
  /** hopline's, which takes what the broker refuses. */
  readonly outbox: Table<Transaction>;
  readonly service: string;
  /** Gets why a row stays where it is. */
  onUnusable(error: Error): void;
}

const rowsPerBatch = 500;

/** The rows of gomessaging's outbox, under the lock that its own relay takes. All go to one publisher. */
export class GomessagingRows<Transaction> implements RowSource<Transaction> {
  readonly table: Table<Transaction>;
  readonly tryLock = `pg_try_advisory_xact_lock(hashtext('${gomessagingTableName}'))`;
  readonly #needs: GomessagingNeeds<Transaction>;
  /** Rows that the publisher refuses. There is no message to set aside, so they stay, and are tried at the next start. */
  readonly #unusable = new Set<string>();

  constructor(table: Table<Transaction>, needs: GomessagingNeeds<Transaction>) {
    this.table = table;
    this.#needs = needs;
  }

  async read(transaction: Transaction, paused: readonly string[]): Promise<Batch> {
    if (paused.length > 0) return { rows: [], hasMore: false, canReadOn: false };
    const found = await this.table.query(
      transaction,
      `select id::text as id, routing_key as key, payload, headers from (
         select *, sum(octet_length(payload)) over (order by created_at, id) - octet_length(payload) as before from (
           select id, routing_key, payload::text as payload, headers::text as headers, created_at from ${this.table.name}
           where id <> all($1::text::uuid[]) order by created_at, id limit ${rowsPerBatch}
         ) as oldest
       ) as batch
       where before < ${bytesPerBatch} order by created_at, batch.id`,
      `{${[...this.#unusable].join()}}`,
    );
    const rows: WaitingRow[] = [];
    for (const row of found) rows.push(...(await this.#prepare(row)));
    return { rows, hasMore: found.length > 0, canReadOn: false };
  }

  async settle(transaction: Transaction, { sent, refused }: Settlement): Promise<void> {
    const { outbox, service } = this.#needs;
    for (const { row, error } of refused) {
      await outbox.query(
        transaction,
        `insert into ${outbox.name} (service, set_aside, error, destination, message, body)
         values ($1::text, true, $2::text, $3::text, $4::text, decode($5::text, 'base64'))`,
        service,
        errorText(error),
        ...columnsOf(row.message as StoredMessage),
      );
    }
    const ids = [...sent, ...refused.map(({ row }) => row)].map(({ key }) => key);
    const remove = `delete from ${this.table.name} where id = any($1::text::uuid[])`;
    await this.table.query(transaction, remove, `{${ids.join()}}`);
  }

  /** The JSON goes out as PostgreSQL prints it, since parsing it would round large numbers. */
  async #prepare(row: Row): Promise<WaitingRow[]> {
    const { host, publisher, onUnusable } = this.#needs;
    const key = row.id as string;
    let message: StoredMessage | undefined;
    const keep = async (prepared: Promise<StoredMessage>): Promise<void> => {
      message = await prepared;
    };
    try {
      const headers: Headers = { "ce-id": key, ...JSON.parse((row.headers as string | null) ?? "{}") };
      const payload = Buffer.from((row.payload as string | null) ?? "null");
      const routingKey = row.key as string;
      await host.divert(publisher, keep).send({ routingKey, payload, contentType: "application/json", headers });
      if (!message) throw new Error("Middleware has dropped it.");
      return [{ key, destination: gomessagingTableName, message }];
    } catch (thrown) {
      this.#unusable.add(key);
      onUnusable(new Error(`The row ${key} of ${this.table.name} stays there: ${toError(thrown).message}`));
      return [];
    }
  }
}
