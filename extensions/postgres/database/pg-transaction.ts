import { connect } from "node:net";
import { HoplineError } from "hopline";
import type { Row, StopSignal } from "./database.js";

interface Result {
  readonly rows: Row[];
}

/** What is used of a client that a pool of pg hands out. */
export interface PgClient {
  readonly host: string;
  readonly port: number;
  readonly processID?: number;
  readonly secretKey?: number;
  query(text: string, values?: string[]): Promise<Result>;
  release(destroy?: boolean): void;
}

const owner = Symbol("transaction");
const cancelRequestCode = 80_877_102;
const cancelWithinMs = 1000;

/** One transaction on a client of pg. */
export class PgTransaction {
  /**
   * What the work gets in place of the client. That goes on to other transactions, and pg would run in those whatever a
   * failed handler has left unfinished.
   */
  readonly handle: PgClient;
  readonly #client: PgClient;
  #state: "unbegun" | "open" | "over" = "unbegun";

  static behind(handle: unknown): PgTransaction | undefined {
    return (handle as { [owner]?: PgTransaction })[owner];
  }

  constructor(client: PgClient) {
    const query = (...args: unknown[]): unknown =>
      this.#state === "over" ? refuse(args.at(-1)) : Reflect.apply(client.query, client, args);
    const get = (target: PgClient, name: string | symbol): unknown => {
      if (name === "query") return query;
      if (name === "release") return refuseRelease;
      return name === owner ? this : Reflect.get(target, name);
    };
    this.#client = client;
    this.handle = new Proxy(client, { get });
  }

  /** Commits or rolls back, and gives the client back. At the signal it does so without waiting for the work. */
  async run<T>(work: (handle: PgClient) => Promise<T>, signal: StopSignal | undefined): Promise<T> {
    let onAbort!: () => void;
    const aborted = new Promise<never>((_, reject) => {
      onAbort = () => reject(signal?.reason);
    });
    let isSound = true;
    signal?.addEventListener("abort", onAbort);
    try {
      signal?.throwIfAborted();
      return await Promise.race([this.#complete(work), aborted]);
    } catch (thrown) {
      this.#state = "over";
      isSound = !signal?.aborted && (await succeeds(Promise.race([this.#client.query("rollback"), aborted])));
      if (signal?.aborted) await cancelStatement(this.#client);
      throw thrown;
    } finally {
      signal?.removeEventListener("abort", onAbort);
      // Ending the session rolls back, and frees the locks.
      this.#client.release(!isSound);
    }
  }

  /** BEGIN goes out with the first statement, which saves a round trip. No handler runs before the inbox has sent one. */
  async query(text: string, values: string[]): Promise<Row[]> {
    if (this.#state === "unbegun") {
      this.#state = "open";
      // Several statements can go together only without values, and then each has its own result.
      if (values.length === 0)
        return ((await this.#client.query(`begin; ${text}`)) as unknown as [Result, Result])[1].rows;
      await this.#client.query("begin");
    }
    return (await this.handle.query(text, values)).rows;
  }

  /** COMMIT goes out with the last statement. If that fails, the transaction is still to be rolled back. */
  async commitAfter(text: string): Promise<void> {
    const sent = this.handle.query(`${text}; commit`);
    this.#state = "over";
    await sent;
  }

  async #complete<T>(work: (handle: PgClient) => Promise<T>): Promise<T> {
    const result = await work(this.handle);
    const isOpen = this.#state === "open";
    this.#state = "over";
    if (isOpen) await this.#client.query("commit");
    return result;
  }
}

async function succeeds(work: Promise<unknown>): Promise<boolean> {
  return (await Promise.allSettled([work]))[0].status === "fulfilled";
}

function refuse(callback: unknown): unknown {
  const error = new HoplineError("CLOSED", "This transaction is over. Await each statement before the handler ends.");
  return typeof callback === "function" ? queueMicrotask(() => callback(error)) : Promise.reject(error);
}

function refuseRelease(): never {
  throw new HoplineError("INVALID_OPTION", "The inbox releases its client itself, after the commit.");
}

/** A session that waits in a statement does not notice that its client has gone, and would keep its locks. */
function cancelStatement({ host, port, processID, secretKey }: PgClient): Promise<unknown> {
  if (typeof processID !== "number" || typeof secretKey !== "number") return Promise.resolve();
  const request = Buffer.alloc(16);
  for (const [n, word] of [request.length, cancelRequestCode, processID, secretKey].entries())
    request.writeInt32BE(word, 4 * n);
  const socket = host.startsWith("/") ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, host);
  socket.setTimeout(cancelWithinMs, () => socket.destroy());
  socket
    .on("error", () => {})
    .resume()
    .write(request);
  return new Promise((resolve) => socket.once("close", resolve));
}
