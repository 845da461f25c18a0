import { HoplineError, type Publisher, type RoutingKey } from "hopline";
import { type ExtensionHost, type StoredMessage, toError } from "hopline/extension";
import { openTransactions } from "../database/open-transactions.js";
import type { OutboxStore } from "../database/stores.js";

export interface WritingNeeds<Transaction> {
  readonly host: Pick<ExtensionHost, "divert">;
  readonly store: OutboxStore<Transaction>;
  onWritten(): void;
  onCommitted(): void;
}

/** The last statement of each transaction. The next waits for it, so that rows are in the order of the calls. */
const latest = new WeakMap<object, Promise<unknown>>();

function inTurn<T>(transaction: object, work: () => Promise<T>): Promise<T> {
  const done = (latest.get(transaction) ?? Promise.resolve()).then(work);
  latest.set(transaction, done.catch(ignore));
  return done;
}

/** A publisher like the given one, which writes its messages in the transaction. */
export function publisherWithin<Transaction, Keys extends RoutingKey>(
  { host, store, onWritten, onCommitted }: WritingNeeds<Transaction>,
  transaction: Transaction,
  publisher: Publisher<Keys>,
): Publisher<Keys> {
  if (Object(transaction) !== transaction || typeof Object(transaction).then === "function") throw noTransaction();
  const open = openTransactions.get(transaction as object);
  let id = open?.id;

  const write = async (message: Promise<StoredMessage>): Promise<void> => {
    id ??= await store.idOf(transaction).catch(asWrongArgument);
    if (!(await store.write(transaction, id, await message))) throw noTransaction();
    if (open) open.afterCommit.add(onCommitted);
    else onWritten();
  };
  const fail = async (): Promise<void> => {
    id ??= await store.idOf(transaction);
    await store.fail(transaction, id);
  };
  /** A caller who catches the error must not commit without the event. */
  const orFail = <T>(publishing: Promise<T>): Promise<T> => {
    const outcome = publishing.catch(async (thrown) => {
      await inTurn(transaction as object, fail).catch(ignore);
      throw thrown;
    });
    open?.writes.push(outcome.catch(ignore));
    return outcome;
  };

  const diverted = host.divert(publisher, (message) => inTurn(transaction as object, () => write(message)));
  const { publish, send } = diverted;
  diverted.publish = (...args) => orFail(Reflect.apply(publish, diverted, args));
  diverted.send = (...args) => orFail(Reflect.apply(send, diverted, args));
  return diverted;
}

/** What is no client of that library lacks the method that runs a statement. */
function asWrongArgument(thrown: unknown): never {
  throw toError(thrown).name === "TypeError" ? noTransaction() : thrown;
}

function noTransaction(): HoplineError {
  const message =
    "within() needs a transaction that is open, and has got a pool, a client outside BEGIN and COMMIT, or something else. " +
    "Nothing was written. Pass the transaction, and await each publish before it commits.";
  return new HoplineError("INVALID_OPTION", message);
}

function ignore(): void {}
