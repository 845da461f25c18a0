import type { StoredMessage } from "hopline/extension";
import type { Table } from "../database/table.js";

/** A row that waits to be sent. */
export interface WaitingRow {
  /** What its table knows it by. */
  readonly key: string;
  /** The same for all rows that have to stay in order. */
  readonly destination: string;
  /** Or why none can be made of it. */
  readonly message: StoredMessage | Error;
}

/** A row that will not be sent until someone says so. */
export interface RefusedRow {
  readonly row: WaitingRow;
  readonly error: Error;
}

/** The oldest rows, in their order. */
export interface Batch {
  readonly rows: readonly WaitingRow[];
  /** Whether more may wait behind them. */
  readonly hasMore: boolean;
  /** Whether a read that `continues` begins behind them, and so need not wait until they are deleted. */
  readonly canReadOn: boolean;
}

/** What has become of a batch. The other rows wait on. */
export interface Settlement {
  readonly sent: readonly WaitingRow[];
  readonly refused: readonly RefusedRow[];
}

/** A table that a relay empties. One pass calls these in one transaction. */
export interface RowSource<Transaction> {
  readonly table: Table<Transaction>;
  /** An SQL expression that takes the relay's advisory lock, and is false if another has it. */
  readonly tryLock: string;
  /**
   * @param paused The destinations to leave out.
   * @param continues Whether all of the last batch is gone or on its way, and the same destinations were left out.
   */
  read(transaction: Transaction, paused: readonly string[], continues: boolean): Promise<Batch>;
  settle(transaction: Transaction, settlement: Settlement): Promise<void>;
}

export const rowsPerBatch = 1000;
/** A batch ends with the row that takes its bodies past this. */
export const bytesPerBatch = 4 << 20;
