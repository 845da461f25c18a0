import type { StoredMessage } from "hopline/extension";
import type { Database, StopSignal } from "./database.js";

/** A message or a batch, as the inbox knows it. */
export interface InboxEntry {
  /** In hex, and all different. */
  readonly keys: readonly string[];
  /** Only with one key. */
  readonly keepsResult: boolean;
  readonly signal: StopSignal;
}

/** Runs in the transaction with that id, for the keys that are new. It resolves to its result as text. */
export type InboxWork<Transaction> = (
  transaction: Transaction,
  id: string,
  newKeys: readonly string[],
) => Promise<string>;

/** Where an inbox keeps its keys. */
export interface InboxStore<Transaction> {
  /**
   * Commits the keys and the work together, unless every key is there. It resolves to the work's result, or to the first
   * one's if results are kept.
   */
  once(entry: InboxEntry, work: InboxWork<Transaction>): Promise<string>;
}

/** Where an outbox writes. */
export interface OutboxStore<Transaction> {
  /** What tells this transaction from the next one on the same client. */
  idOf(transaction: Transaction): Promise<string>;
  /** Writes only if the transaction is still the one with that id, and tells whether it was. */
  write(transaction: Transaction, id: string, message: StoredMessage): Promise<boolean>;
  /** Keeps the transaction from committing, if it is still the one with that id. */
  fail(transaction: Transaction, id: string): Promise<void>;
}

/** What a database that runs no SQL has in place of the tables. */
export interface StandIn<Transaction> {
  readonly inbox: InboxStore<Transaction>;
  /** @param send Gets each message as its transaction commits. */
  outbox(send: (message: StoredMessage) => Promise<void>): OutboxStore<Transaction>;
}

export const standIns = new WeakMap<object, StandIn<unknown>>();

export function standInOf<Transaction>(database: Database<Transaction>): StandIn<Transaction> | undefined {
  return standIns.get(database) as StandIn<Transaction> | undefined;
}
