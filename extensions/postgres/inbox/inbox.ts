import {
  type BatchContext,
  type BatchOptions,
  type Connection,
  type ConsumableEvent,
  type HandlerContext,
  type InferredEvent,
  inBatches,
  PermanentError,
} from "hopline";
import { attach, check, type ExtensionHooks, type ExtensionHost } from "hopline/extension";
import { checkSecretly, type DatabaseChoice, databaseOf } from "../database/choice.js";
import { asStall } from "../database/failures.js";
import { type OpenTransaction, openTransactions } from "../database/open-transactions.js";
import { Repeater } from "../database/repeater.js";
import { type InboxStore, standInOf } from "../database/stores.js";
import { allPrivileges, Table, TableName, type TableOptions } from "../database/table.js";
import { fromTaggedJson, toTaggedJson } from "../database/tagged-json.js";
import { ConnectionSlots } from "./connection-slots.js";
import { committedEarly, InboxTable, inboxTableName } from "./inbox-table.js";
import { LateSignal, TransactionContext } from "./late-signal.js";
import { keyOf } from "./message-key.js";
import { Turns } from "./turns.js";

/** The options of an {@link Inbox}, beside its `pool` or `database`. */
export interface InboxOptions extends TableOptions {
  /**
   * How long a key is kept, from a second to 100 years. A copy that comes later takes effect again. Default: 7 days.
   */
  keepMs?: number;
  /**
   * How many handlers have a transaction at once. The others wait, and that counts towards a `timeout`, so beside one,
   * set the consumer's `concurrency` no higher. Leave the pool a connection, or handlers that also query it can
   * deadlock. Default: one less than the pool's size, among all its inboxes.
   */
  concurrency?: number;
}

/** The options of {@link Inbox.once}. */
export interface OnceOptions<Event> {
  /**
   * What tells a message from the others of its routing key. A message with neither this nor an id of its own is parked
   * as `no-id`. Default, and for `undefined`: its `source` and `id`.
   */
  key?(event: Event): string | number | undefined;
}

/** What a handler under {@link Inbox.once} knows. */
export interface InboxContext<Transaction> extends HandlerContext {
  /**
   * It holds the message's key, and commits when the handler returns. Do not end it: after a rollback, or a statement's
   * error that was caught, the attempt fails. After a commit, the message is parked as `committed-early`, and a redrive
   * does not run it.
   */
  readonly transaction: Transaction;
}

/** What a handler under {@link Inbox.inBatches} knows. */
export interface InboxBatchContext<Event, Transaction> extends BatchContext<Event> {
  /** It holds the keys of the batch, and commits when the handler returns without having failed an event. */
  readonly transaction: Transaction;
}

const optionNames = ["pool", "database", "schema", "table", "keepMs", "concurrency"] as const;
const dayMs = 86_400_000;

/**
 * Makes a message take effect in PostgreSQL once, however often it is delivered. What a handler does outside its
 * transaction, such as sending a mail, can still happen twice.
 *
 * `start()` rejects if the table is missing or newer, or a privilege is refused. While the database is down, the
 * connection is not ready, and each attempt fails. To sit out a long outage, allow more retries or add a
 * `circuitBreaker`.
 */
export class Inbox<Transaction = unknown> {
  readonly #store: InboxStore<Transaction>;
  readonly #slots: ConnectionSlots;
  readonly #turns = new Turns();
  readonly #host: ExtensionHost;

  constructor(connection: Connection, options: DatabaseChoice<Transaction> & InboxOptions) {
    const { keepMs = 7 * dayMs, concurrency } = checkSecretly("The inbox's options", options, optionNames);
    check.integer("keepMs", keepMs, 1000, 36_500 * dayMs);
    check.optional(check.integer, "concurrency", concurrency, 1);
    const database = databaseOf(options);
    const table = new Table(database, new TableName(options, inboxTableName));
    const keys = new InboxTable(table, keepMs);
    const standIn = standInOf(database);
    this.#store = standIn?.inbox ?? keys;
    this.#slots = concurrency ? new ConnectionSlots(concurrency) : ConnectionSlots.of(database);
    this.#host = attach(connection, "inbox", standIn ? {} : this.#upkeep(table, keys, keepMs));
  }

  /**
   * Wraps a handler in a transaction that commits before the ack, and is rolled back if the handler throws. A copy of a
   * message that has been handled is acknowledged without running. One that comes meanwhile waits for the outcome.
   * Messages are copies if their queue, verified sender, `source` and `id` are the same.
   *
   * A copy of a request gets the first one's result, which is stored as JSON, with bytes, dates and bigints kept. A
   * caller that repeats a request has to give it the same `ce-id`.
   */
  once<Event extends ConsumableEvent<unknown>, Result>(
    handler: (event: InferredEvent<Event>, context: InboxContext<Transaction>) => Result,
    options: OnceOptions<InferredEvent<Event>> = {},
  ): (event: InferredEvent<Event>, context?: HandlerContext) => Promise<Awaited<Result>> {
    check.function("The handler", handler);
    const key = check.optional(check.function, "key", check.options("once's options", options, ["key"]).key);
    return async (event, context = { attempt: 1, signal: new AbortController().signal }): Promise<Awaited<Result>> => {
      const { kind, hasOwnId } = this.#host.describe(event);
      const hash = keyOf(event, hasOwnId, key?.(event));
      const signal = new LateSignal(context);
      const entry = { keys: [hash], keepsResult: kind === "request", signal };
      let run: Promise<{ readonly result: Awaited<Result>; readonly open: OpenTransaction }> | undefined;
      const work = async (transaction: Transaction, id: string): Promise<string> => {
        run = whileOpen(transaction, id, () =>
          handler(event, new TransactionContext(context.attempt, signal, transaction)),
        );
        const { result } = await run;
        return entry.keepsResult ? toTaggedJson(result) : "";
      };
      try {
        const stored = await this.#turns.take(hash, () => this.#slots.run(signal, () => this.#store.once(entry, work)));
        if (!run) return fromTaggedJson(stored) as Awaited<Result>;
        const { result, open } = await run;
        for (const callback of open.afterCommit) callback();
        return result;
      } catch (thrown) {
        // A handler that was given up on keeps its place under orderBy until it ends, as it does without an inbox.
        await run?.catch(() => {});
        throw thrown;
      } finally {
        signal.end();
      }
    };
  }

  /**
   * As `inBatches`, with each batch in one transaction and without the messages that have been handled. If the handler
   * fails an event or throws, the transaction is rolled back, and the others run again without the culprit.
   */
  inBatches<Event extends ConsumableEvent<unknown>>(
    handler: (events: InferredEvent<Event>[], context: InboxBatchContext<InferredEvent<Event>, Transaction>) => unknown,
    options: BatchOptions & OnceOptions<InferredEvent<Event>> = {},
  ): (event: InferredEvent<Event>, context?: HandlerContext) => Promise<void> {
    check.function("The handler", handler);
    const { key, ...batching } = check.options("inBatches' options", options, ["size", "waitMs", "key"]);
    check.optional(check.function, "key", key);
    return inBatches<Event>(async (events, { fail, signal }) => {
      const byKey = new Map<string, InferredEvent<Event>>();
      let failures = 0;
      const failOne = (event: InferredEvent<Event>, error: unknown): void => {
        fail(event, error);
        failures++;
      };
      for (const event of events) {
        try {
          const hash = keyOf(event, this.#host.describe(event).hasOwnId, key?.(event));
          if (!byKey.has(hash)) byKey.set(hash, event);
        } catch (thrown) {
          failOne(event, thrown);
        }
      }
      if (failures > 0) throw startingOver();
      let open: OpenTransaction | undefined;
      let running: Promise<unknown> | undefined;
      let fresh: InferredEvent<Event>[] = [];
      const work = async (transaction: Transaction, id: string, newKeys: readonly string[]): Promise<string> => {
        const isNew = new Set(newKeys);
        fresh = [...byKey].flatMap(([hash, event]) => (isNew.has(hash) ? [event] : []));
        const run = whileOpen(transaction, id, () => handler([...fresh], { fail: failOne, signal, transaction }));
        running = run;
        ({ open } = await run);
        if (failures > 0) throw startingOver();
        return "";
      };
      try {
        await this.#slots.run(signal, () =>
          this.#store.once({ keys: [...byKey.keys()], keepsResult: false, signal }, work),
        );
      } catch (thrown) {
        await running?.catch(() => {});
        // In a split, each would pass for a copy.
        if (thrown instanceof PermanentError && thrown.reason === committedEarly)
          for (const event of fresh) fail(event, thrown);
        throw thrown;
      }
      for (const callback of open?.afterCommit ?? []) callback();
    }, batching);
  }

  #upkeep(table: Table<Transaction>, keys: InboxTable<Transaction>, keepMs: number): ExtensionHooks {
    const expiry = new Repeater({
      step: async (signal) => ((await keys.expire(signal)) ? 10 : Math.min(keepMs / 2, 5000)),
      report: (failure) => this.#host.reportStall(failure ? asStall("The inbox cannot work", failure) : undefined),
    });
    return {
      start: () => table.checkAtStart(allPrivileges),
      run: () => expiry.start(),
      drain: (signal) => expiry.stop(signal),
    };
  }
}

/** Thrown beside `fail`, it has the rest of the batch run again as a whole. */
function startingOver(): Error {
  return new Error("The batch is rolled back, since one of its events has failed.");
}

/** Runs a handler, and then waits for what it has written to an outbox. */
async function whileOpen<Result>(
  transaction: unknown,
  id: string,
  handle: () => Result,
): Promise<{ result: Awaited<Result>; open: OpenTransaction }> {
  const open: OpenTransaction = { id, writes: [], afterCommit: new Set() };
  openTransactions.set(transaction as object, open);
  try {
    return { result: await handle(), open };
  } finally {
    for (const write of open.writes) await write;
    openTransactions.delete(transaction as object);
  }
}
