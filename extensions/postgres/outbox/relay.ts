import { type ExtensionHost, logFailure, printable } from "hopline/extension";
import { Repeater } from "../database/repeater.js";
import { DestinationPauses } from "./destination-pauses.js";
import { PassSender } from "./pass-sender.js";
import type { RefusedRow, RowSource, Settlement } from "./row-source.js";

export interface RelayNeeds<Transaction> {
  readonly host: Pick<ExtensionHost, "send" | "canSend" | "logger">;
  readonly source: RowSource<Transaction>;
  /** Gets each pass's failure, and `undefined` for each success. */
  report(failure: unknown): void;
}

interface Pass {
  readonly wasBusy: boolean;
  readonly refused: readonly RefusedRow[];
  /** Whether the next should follow at once. */
  readonly hasMore: boolean;
  /** Whether all that was read is gone. */
  readonly isWhole: boolean;
  readonly readMs: number;
}

/** NOTIFY would serialise all commits, and LISTEN does not pass PgBouncer. So the relay polls, between these two. */
const shortestPollMs = 10;
const longestPollMs = 500;
/** An open transaction holds back vacuum in the whole database, so a pass does not sit out an outage. */
const confirmLimitMs = 10_000;
/** After this, a pass reads no further batch. What it has sent goes out again if it does not commit. */
const busyPassMs = 250;
/** In a backlog, a row that has committed late waits until a read begins at the start again. */
const longestSweepMs = 5000;
/** The rest of a long backlog is for the next replica. */
const lastPassesMs = 2000;

/**
 * For one pass. The first frees the lock of a relay that has frozen. The others keep the planner on the primary key: its
 * statistics are never right for a table that fills and empties.
 */
const settings = Object.entries({
  idle_in_transaction_session_timeout: 2 * confirmLimitMs,
  enable_seqscan: "off",
  enable_bitmapscan: "off",
  jit: "off",
}).map(([name, value]) => `set_config('${name}', '${value}', true)`);

const nothing: Pass = { wasBusy: false, refused: [], hasMore: false, isWhole: false, readMs: 0 };

/** Moves rows to the broker. Any number of replicas may run one, and each pass is one of theirs. */
export class Relay<Transaction> {
  readonly #needs: RelayNeeds<Transaction>;
  readonly #repeater: Repeater;
  readonly #pauses = new DestinationPauses();
  #pollMs = shortestPollMs;
  /** If the last pass has committed and left nothing of its batch: the destinations that it left out. */
  #continuesWith: string | undefined;
  #fromStartAt = 0;

  constructor(needs: RelayNeeds<Transaction>) {
    this.#needs = needs;
    this.#repeater = new Repeater({ step: (signal) => this.#step(signal), report: needs.report });
  }

  /** Why some destination takes nothing for now. */
  get heldBackBy(): Error | undefined {
    return this.#pauses.error;
  }

  start(): void {
    this.#repeater.start();
  }

  /** A row has been written. Unless its transaction is known to have committed, that is expected soon. */
  expectRow(isCommitted: boolean): void {
    this.#pollMs = shortestPollMs;
    this.#repeater.hurry(isCommitted ? 0 : shortestPollMs);
  }

  /** Sends what the last handlers have written, and stops. */
  async drain(signal: AbortSignal): Promise<void> {
    if (!this.#repeater.isRunning) return;
    await this.#repeater.stop(signal);
    const until = performance.now() + lastPassesMs;
    try {
      while (!signal.aborted && (await this.#pass(signal)).hasMore && performance.now() < until);
    } catch (thrown) {
      logFailure(this.#needs.host.logger, "the outbox's last pass failed, so its rows wait for another relay", thrown);
    }
  }

  async #step(signal: AbortSignal): Promise<number> {
    const { wasBusy, hasMore, readMs } = await this.#pass(signal);
    if (hasMore) return 0;
    this.#pollMs = wasBusy ? shortestPollMs : Math.min(1.5 * this.#pollMs, longestPollMs);
    // Stepping over the backlog of a paused destination can take long.
    return Math.max(this.#pollMs, this.#pauses.error ? 3 * readMs : 0);
  }

  async #pass(signal: AbortSignal): Promise<Pass> {
    const { host, source } = this.#needs;
    if (!host.canSend) return nothing;
    const paused = this.#pauses.pausedAt(performance.now());
    const continues = this.#continuesWith === paused.join() && performance.now() < this.#fromStartAt + longestSweepMs;
    if (!continues) this.#fromStartAt = performance.now();
    this.#continuesWith = undefined;
    const pass = await source.table.readCommitted(async (transaction) => {
      // A statement of its own, so that the read sees what the last holder has deleted. Where it may not delete,
      // it fails here, and not each time after it has sent.
      const lock = `with probe as (delete from ${source.table.name} where false)
        select ${source.tryLock}::text as locked, concat(${settings.join(", ")}) as settings`;
      const [row] = await source.table.query(transaction, lock);
      return row?.locked === "true" ? await this.#move(transaction, paused, continues, signal) : nothing;
    }, signal);
    if (pass.isWhole) this.#continuesWith = paused.join();
    this.#logRefused(pass.refused);
    return pass;
  }

  /** In a backlog, the next batch is read and the last one deleted while the broker works. */
  async #move(transaction: Transaction, paused: string[], continues: boolean, signal: AbortSignal): Promise<Pass> {
    const { host, source } = this.#needs;
    const startedAt = performance.now();
    let batch = await source.read(transaction, paused, continues);
    const readMs = performance.now() - startedAt;
    if (batch.rows.length === 0) return { ...nothing, hasMore: batch.hasMore, readMs };

    const late = new AbortController();
    const giveUp = (): void => late.abort();
    const timer = setTimeout(giveUp, confirmLimitMs);
    signal.addEventListener("abort", giveUp);
    const sender = new PassSender(host, this.#pauses, late.signal);
    const refused: RefusedRow[] = [];
    const settle = async (settlement: Settlement): Promise<void> => {
      refused.push(...settlement.refused);
      await source.settle(transaction, settlement);
    };
    const mayGoOn = (): boolean => batch.canReadOn && !sender.leavesRows && performance.now() < startedAt + busyPassMs;
    try {
      let sending = sender.send(batch.rows);
      while (mayGoOn()) {
        batch = await source.read(transaction, paused, true);
        const earlier = sending;
        sending = sender.send(batch.rows);
        await settle(await earlier);
      }
      await settle(await sending);
    } catch (thrown) {
      giveUp();
      throw thrown;
    } finally {
      signal.removeEventListener("abort", giveUp);
      clearTimeout(timer);
    }
    sender.end();
    const isWhole = !sender.leavesRows;
    return { wasBusy: true, refused, hasMore: batch.hasMore || !isWhole, isWhole, readMs };
  }

  #logRefused(refused: readonly RefusedRow[]): void {
    const [first] = refused;
    if (!first) return;
    const which = refused.length === 1 ? "a message" : `${refused.length} messages, the first`;
    const why = printable(first.error.message);
    this.#needs.host.logger.error(
      `hopline: the outbox has set aside ${which} because: ${why} See hopline outbox list.`,
    );
  }
}
