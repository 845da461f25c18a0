import { HoplineError } from "hopline";
import { isJsonType, isPlainEncoding, type StoredMessage } from "hopline/extension";
import type { Database } from "./database/database.js";
import { notCommitted } from "./database/failures.js";
import { type InboxEntry, type InboxWork, type OutboxStore, standIns } from "./database/stores.js";

/** A message whose transaction has committed. */
export interface CommittedMessage extends StoredMessage {
  /** The body, decoded, if it is plain JSON. */
  readonly payload: unknown;
}

interface Pending {
  readonly writes: { readonly message: StoredMessage; send(message: StoredMessage): Promise<void> }[];
  hasFailed: boolean;
}

/**
 * A database for unit tests, which keeps the outbox's messages and the inbox's keys in memory. A message is sent as its
 * transaction commits. It runs no SQL, and so rolls back none of the handler's own statements.
 */
export class TestDatabase<Transaction extends object = object> implements Database<Transaction> {
  /** What has been published through an outbox, in the order of the commits. */
  readonly committed: CommittedMessage[] = [];
  readonly #standIn: Transaction;
  readonly #open = new WeakMap<object, Pending>();
  /** Each resolves to the result, or to nothing if its transaction was rolled back. */
  readonly #keys = new Map<string, Promise<string | undefined>>();

  /** @param standIn What handlers use as their transaction, such as `{ query: jest.fn() }`. Default: `{}`. */
  constructor(standIn: Partial<Transaction> = {}) {
    this.#standIn = standIn as Transaction;
    const inbox = { once: this.#once.bind(this) };
    standIns.set(this, { inbox, outbox: (send) => this.#outbox(send) });
  }

  /** Stands in for the library's own way to run a transaction. */
  async transaction<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    // Each transaction needs an identity of its own.
    const transaction = new Proxy(this.#standIn, {});
    const pending: Pending = { writes: [], hasFailed: false };
    this.#open.set(transaction, pending);
    let result: T;
    try {
      result = await work(transaction);
    } finally {
      this.#open.delete(transaction);
    }
    if (pending.hasFailed) throw notCommitted(Object.assign(new Error("A publish has failed."), { code: "25P02" }));
    this.committed.push(...pending.writes.map(({ message }) => ({ ...message, payload: payloadOf(message) })));
    await Promise.all(pending.writes.map(({ message, send }) => send(message)));
    return result;
  }

  /** Always rejects. */
  async query(): Promise<never> {
    throw new HoplineError("INVALID_OPTION", "A TestDatabase runs no SQL. Use a real PostgreSQL for this.");
  }

  async #once({ keys, signal }: InboxEntry, work: InboxWork<Transaction>): Promise<string> {
    const twinsOf = (): Promise<string | undefined>[] => keys.flatMap((key) => this.#keys.get(key) ?? []);
    const ended = new Map<Promise<unknown>, string | undefined>();
    for (let twin = twinsOf()[0]; twin; twin = twinsOf().find((each) => !ended.has(each))) ended.set(twin, await twin);
    const newKeys = keys.filter((key) => !this.#keys.has(key));
    if (newKeys.length === 0) return [...ended.values()].at(-1) ?? "";
    const running = this.transaction(async (transaction) => {
      const result = await work(transaction, "", newKeys);
      signal.throwIfAborted();
      return result;
    });
    const outcome = running.catch(() => {
      for (const key of newKeys) this.#keys.delete(key);
      return undefined;
    });
    for (const key of newKeys) this.#keys.set(key, outcome);
    return await running;
  }

  #outbox(send: (message: StoredMessage) => Promise<void>): OutboxStore<Transaction> {
    return {
      idOf: async () => "",
      write: async (transaction, _, message) =>
        this.#open.get(transaction)?.writes.push({ message, send }) !== undefined,
      fail: async (transaction) => void Object.assign(this.#open.get(transaction) ?? {}, { hasFailed: true }),
    };
  }
}

function payloadOf({ body, contentType = "", contentEncoding }: StoredMessage): unknown {
  if (!isJsonType(contentType) || !isPlainEncoding(contentEncoding)) return undefined;
  try {
    return JSON.parse(Buffer.from(body).toString());
  } catch {
    return undefined;
  }
}
