/** What an outbox learns of a transaction that an inbox has opened, and leaves for that to do. */
export interface OpenTransaction {
  /** PostgreSQL's. */
  readonly id: string;
  /** The publishes that have to end before the commit, whether or not the handler awaits them. */
  readonly writes: Promise<unknown>[];
  readonly afterCommit: Set<() => void>;
}

/** By the library's own object. An entry lasts as long as the handler. */
export const openTransactions = new Map<object, OpenTransaction>();
