import { HoplineError } from "hopline";
import { type ExtensionHost, printable } from "hopline/extension";
import { asStall } from "../database/failures.js";
import { allPrivileges, Table, TableName } from "../database/table.js";
import type { Backlog } from "./backlog.js";
import { BacklogWatch } from "./backlog-watch.js";
import { GomessagingRows, gomessagingTableName } from "./gomessaging-rows.js";
import type { GomessagingOptions } from "./options.js";
import { Relay } from "./relay.js";
import type { RowSource } from "./row-source.js";
import { WaitingRows } from "./waiting-rows.js";

/** What an outbox does in the background. */
export interface Upkeep {
  readonly backlog: Backlog | undefined;
  check(): Promise<void>;
  run(): unknown;
  drain(signal: AbortSignal): Promise<void>;
  expectRow(isCommitted: boolean): void;
}

export interface UpkeepNeeds<Transaction> {
  readonly host: ExtensionHost;
  readonly table: Table<Transaction>;
  readonly service: string;
  readonly relays: boolean;
  readonly stallTimeoutMs: number;
  readonly gomessaging: GomessagingOptions | undefined;
}

/** Runs an outbox's relays and the watch on its backlog, and reports the worst of their troubles as one stall. */
export class TableUpkeep<Transaction> implements Upkeep {
  readonly #needs: UpkeepNeeds<Transaction>;
  /** gomessaging's. */
  readonly #theirs: Table<Transaction> | undefined;
  readonly #relays: Relay<Transaction>[];
  readonly #watch: BacklogWatch<Transaction>;
  /** By the part that cannot use the database. */
  readonly #failures = new Map<object, HoplineError>();
  /** Why rows stand still. The service can write on meanwhile, so it stays ready. */
  #standstill: HoplineError | undefined;
  #unusableRow: HoplineError | undefined;

  constructor(needs: UpkeepNeeds<Transaction>) {
    const { host, table, service, relays, gomessaging } = needs;
    this.#needs = needs;
    const ifMissing = "Leave out the option gomessaging, once that table is gone.";
    this.#theirs =
      gomessaging &&
      new Table(table.database, new TableName({ schema: gomessaging.schema }, gomessagingTableName), ifMissing);
    this.#relays = (relays ? this.#sources() : []).map(
      (source) => new Relay({ host, source, report: (failure) => this.#note(source, failure) }),
    );
    this.#watch = new BacklogWatch({
      table,
      service,
      onMeasured: (backlog, unmovedMs) => this.#judge(backlog, unmovedMs),
      report: (failure) => this.#note(table, failure),
    });
  }

  get backlog(): Backlog | undefined {
    return this.#watch.latest;
  }

  async check(): Promise<void> {
    const { table, relays } = this.#needs;
    await Promise.all([
      table.checkAtStart(relays ? allPrivileges : ["SELECT", "INSERT"]),
      this.#theirs?.checkAtStart(["SELECT", "DELETE"], false),
    ]);
  }

  run(): void {
    for (const part of [...this.#relays, this.#watch]) part.start();
  }

  async drain(signal: AbortSignal): Promise<void> {
    await Promise.all([...this.#relays.map((relay) => relay.drain(signal)), this.#watch.stop(signal)]);
    this.#failures.clear();
  }

  expectRow(isCommitted: boolean): void {
    this.#relays[0]?.expectRow(isCommitted);
  }

  #sources(): RowSource<Transaction>[] {
    const { host, table, service, gomessaging } = this.#needs;
    const own = new WaitingRows(table, service);
    if (!gomessaging || !this.#theirs) return [own];
    const { publisher } = gomessaging;
    const onUnusable = ({ message }: Error): void => {
      this.#unusableRow = new HoplineError("INVALID_PAYLOAD", printable(message));
    };
    return [own, new GomessagingRows(this.#theirs, { host, publisher, outbox: table, service, onUnusable })];
  }

  #judge({ waiting, oldestAgeMs }: Backlog, unmovedMs: number): void {
    const { host, stallTimeoutMs, service } = this.#needs;
    this.#standstill = undefined;
    // The connection's status tells of an outage.
    if (unmovedMs < stallTimeoutMs || !host.canSend) return;
    const cause = this.#relays[0]?.heldBackBy;
    const which = `The first of the outbox's ${waiting} messages has waited for ${Math.round(oldestAgeMs / 1000)} s.`;
    const why = cause?.message ?? `No relay of the service "${printable(service)}" is sending it.`;
    this.#standstill = new HoplineError("NOT_SENT", `${which} ${why}`, { cause });
  }

  #note(part: object, failure: unknown): void {
    if (failure) this.#failures.set(part, asStall("The outbox cannot work", failure));
    else this.#failures.delete(part);
    const [error] = this.#failures.values();
    this.#needs.host.reportStall(error ?? this.#standstill ?? this.#unusableRow, { staysReady: !error });
  }
}
