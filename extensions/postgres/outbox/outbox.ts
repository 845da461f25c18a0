import { type Connection, HoplineError, type Publisher, type RoutingKey } from "hopline";
import { attach, check, type ExtensionHost, quote } from "hopline/extension";
import { checkSecretly, type DatabaseChoice, databaseOf } from "../database/choice.js";
import { standInOf } from "../database/stores.js";
import { Table, TableName } from "../database/table.js";
import type { Backlog } from "./backlog.js";
import { DirectRelay } from "./direct-relay.js";
import { gomessagingTableName } from "./gomessaging-rows.js";
import type { GomessagingOptions, OutboxOptions } from "./options.js";
import { outboxTableName } from "./outbox-row.js";
import { OutboxWriter } from "./outbox-writer.js";
import { publisherWithin, type WritingNeeds } from "./transactional-publisher.js";
import { TableUpkeep, type Upkeep } from "./upkeep.js";

const optionNames = ["pool", "database", "schema", "table", "relay", "stallTimeoutMs", "gomessaging"] as const;

/**
 * Publishes a message if and only if a PostgreSQL transaction commits. A message may be sent twice, under the same
 * `id`.
 *
 * Its relay starts and drains with the connection, and sends the rows of that `serviceName`. Replicas take turns. A row
 * does not say which broker it is for, so if one name is used on two brokers or vhosts, give each its own `table`.
 *
 * The relay polls: within 10 ms of a write in its own process, and every half second when idle. It uses no `LISTEN`,
 * session lock or named statement, so it works behind PgBouncer in transaction mode.
 *
 * `start()` rejects if the table is missing or newer, or a privilege is refused. While the database is down, the
 * connection is not ready.
 */
export class Outbox<Transaction = unknown> {
  readonly #upkeep: Upkeep;
  readonly #writing: WritingNeeds<Transaction>;

  constructor(connection: Connection, options: DatabaseChoice<Transaction> & OutboxOptions) {
    const {
      relay = true,
      stallTimeoutMs = 30_000,
      gomessaging,
    } = checkSecretly("The outbox's options", options, optionNames);
    const relays = check.boolean("relay", relay);
    check.duration("stallTimeoutMs", stallTimeoutMs, 1);
    if (gomessaging !== undefined) checkGomessaging(gomessaging, relays);
    const table = new Table(databaseOf(options), new TableName(options, outboxTableName));
    const standIn = standInOf(table.database);

    // The upkeep needs the host, and is missing only if the check of the publisher below throws.
    const host = attach(connection, "outbox", {
      start: () => this.#upkeep?.check(),
      run: () => this.#upkeep?.run(),
      drain: (signal) => this.#upkeep?.drain(signal),
      health: () => ({ ...this.#upkeep?.backlog }),
    });
    if (gomessaging) host.divert(gomessaging.publisher, async () => {});
    const service = connection.serviceName;
    if (!standIn) warnOfTwin(table, connection, host);
    const direct = new DirectRelay(host, relays);
    this.#upkeep = standIn ? direct : new TableUpkeep({ host, table, service, relays, stallTimeoutMs, gomessaging });
    this.#writing = {
      host,
      store: standIn?.outbox(direct.send) ?? new OutboxWriter(table, service),
      onWritten: () => this.#upkeep.expectRow(false),
      onCommitted: () => this.#upkeep.expectRow(true),
    };
  }

  /**
   * As it was last counted, which `health().extensions.outbox` shows too. That is each second, or less often while
   * counting is slow. Nothing while the database does not tell.
   */
  get backlog(): Backlog | undefined {
    return this.#upkeep.backlog;
  }

  /**
   * A publisher like the given one, whose messages are written in the transaction, and sent once that has committed.
   * Writing needs no broker, and works before `start()`. Middleware, the contract, the codec and the byte stages run at
   * the write, and `delayMs` and `ttlMs` count from it.
   *
   * - Await each publish before the commit. A pool, or a client whose transaction is over, is refused.
   * - If a publish fails, the transaction cannot commit, even where you catch the error. Roll back to a savepoint to go
   *   on.
   * - Overlapping transactions have no order. To keep an entity's events in order, lock its row before you publish. A
   *   row that is set aside is overtaken, and one that a full queue refuses may be.
   * - An event that no queue is bound for is gone. With `mandatory: true` on its publisher, it is set aside instead.
   */
  within<Keys extends RoutingKey>(transaction: Transaction, publisher: Publisher<Keys>): Publisher<Keys> {
    return publisherWithin(this.#writing, transaction, publisher);
  }
}

/** By database, and then by table and service. */
const owners = new WeakMap<object, Map<string, WeakRef<Connection>>>();

/** Rows do not say which broker they are for, so the relay of a second connection would send them to its own. */
function warnOfTwin<Transaction>(
  { database, name }: Table<Transaction>,
  connection: Connection,
  host: ExtensionHost,
): void {
  const known = owners.get(database) ?? new Map<string, WeakRef<Connection>>();
  const rows = `the rows of ${quote(connection.serviceName)} in ${name}`;
  const other = known.get(rows)?.deref();
  owners.set(database, known.set(rows, new WeakRef(connection)));
  if (!other || other === connection || other.health().status === "closed") return;
  host.logger.warn(
    `hopline: two connections share ${rows}. Unless both lead to one vhost, give each outbox its own table.`,
  );
}

function checkGomessaging(options: GomessagingOptions, relays: boolean): void {
  const { schema } = check.options("gomessaging", options, ["publisher", "schema"]);
  new TableName({ schema }, gomessagingTableName);
  if (!relays)
    throw new HoplineError("INVALID_OPTION", "gomessaging cannot go with relay: false, since the relay drains it.");
}
