/** A row of a result, by the names of its columns. */
export type Row = Readonly<Record<string, unknown>>;

/** As much of an `AbortSignal` as a transaction is given. */
export interface StopSignal {
  readonly aborted: boolean;
  readonly reason: unknown;
  throwIfAborted(): void;
  addEventListener(type: "abort", listener: () => void): void;
  removeEventListener(type: "abort", listener: () => void): void;
}

/**
 * A PostgreSQL client, as the outbox and the inbox use it. `Transaction` is what that library hands to your code.
 *
 * With `pg`, and Drizzle on `pg`, a handler's statement is cancelled and its connection ended when its `signal` aborts.
 * With the other adapters the transaction stays open until the handler ends, and a copy of its message waits that long.
 */
export interface Database<Transaction> {
  /**
   * Runs the work in a transaction on one connection. Commits if it resolves, and rolls back if it rejects.
   * Once the signal aborts, it may end the connection, and reject without waiting for the work.
   */
  transaction<T>(work: (transaction: Transaction) => Promise<T>, signal?: StopSignal): Promise<T>;
  /** Runs one statement, with `$1` for the first value. hopline passes only strings, and reads only text. */
  query(transaction: Transaction, text: string, values: string[]): Promise<Row[]>;
  /** The most connections that it opens. Default: 10. */
  readonly poolSize?: number | undefined;
  /** Runs a last statement and COMMIT in one round trip. `transaction` then commits no more. Default: they take two. */
  commitAfter?(transaction: Transaction, text: string): Promise<void>;
}
