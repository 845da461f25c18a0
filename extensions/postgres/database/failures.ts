import { type ErrorCode, HoplineError } from "hopline";
import { codeOf, printable, toError } from "hopline/extension";

/** What PostgreSQL or the network said, beneath whatever a library has wrapped it in. */
interface RootCause {
  readonly error: Error;
  /** An SQLSTATE, or the code of Node.js or of a library. */
  readonly code: string;
  readonly message: string;
}

/** Of PostgreSQL, Node.js, postgres.js and Prisma. */
const outageCodes =
  /^(08\w{3}|57P0\d|53300|25P03|E(CONN\w+|PIPE|TIMEDOUT|NOTFOUND|AI_AGAIN|HOSTUNREACH|NETUNREACH)|CONNECT\w+|P10(01|02|08|17)|P2024)$/;
/** pg and Knex give these no code. */
const outageTexts =
  /connection (terminated|ended)|not queryable|timeout (exceeded when|acquiring)|closed the connection/i;

/** A wrapper's message may hold the statement's values, and so the payload. */
export function rootCauseOf(thrown: unknown): RootCause {
  let error = toError(thrown);
  for (let depth = 0; depth < 8; depth++) {
    const { cause, driverError, errors, meta } = Object(error);
    const prisma = meta?.driverAdapterError?.cause;
    if (prisma?.originalCode) return { error, code: prisma.originalCode, message: prisma.originalMessage };
    if (cause?.originalCode) return { error, code: cause.originalCode, message: cause.originalMessage };
    const inner = driverError ?? errors?.[0] ?? cause;
    if (typeof inner?.message !== "string" || error instanceof HoplineError) break;
    error = toError(inner);
  }
  // Knex puts the statement before the message.
  return { error, code: String(codeOf(error) ?? ""), message: error.message.replace(/^[\s\S]* - /, "").trim() };
}

/**
 * The error that names the cause, for a failure of hopline's own statement on a table. One that it does not know stays as
 * it is, so that code which retries a transaction on a deadlock still can.
 */
export function explain(thrown: unknown, table: string, advice: string): unknown {
  if (thrown instanceof HoplineError) return thrown;
  const { error, code, message } = rootCauseOf(thrown);
  const as = (kind: ErrorCode, text: string): HoplineError => new HoplineError(kind, text, { cause: error });
  const said = printable(message);
  if (code === "42P01" || code === "3F000") return missing(table, advice, error);
  if (code === "42703") return as("TOPOLOGY_CONFLICT", `The table ${table} lacks a column of hopline's: ${said}.`);
  if (code === "3D000") return as("TOPOLOGY_MISSING", `PostgreSQL has no such database: ${said}.`);
  if (/^(42501|28\w{3}|P1000|P1010)$/.test(code) || message.startsWith("SASL")) {
    return as("ACCESS_DENIED", `PostgreSQL refuses access to the table ${table}: ${said}.`);
  }
  if (isOutage(thrown)) {
    return as("UNAVAILABLE", `PostgreSQL, which has the table ${table}, is out of reach: ${said}.`);
  }
  return thrown;
}

export function missing(table: string, advice: string, cause?: Error): HoplineError {
  return new HoplineError("TOPOLOGY_MISSING", `The table ${table} does not exist. ${advice}`, { cause });
}

/** The same, as an error that `health()` can show. `what` is such as `"The outbox cannot relay"`. */
export function asStall(what: string, thrown: unknown): HoplineError {
  if (thrown instanceof HoplineError)
    return new HoplineError(thrown.code, `${what}. ${thrown.message}`, { cause: thrown });
  const { error, message } = rootCauseOf(thrown);
  return new HoplineError("UNAVAILABLE", `${what}: ${printable(message)}.`, { cause: error });
}

/** For what the inbox's last statement has thrown. That divides by zero in another transaction than the inbox's. */
export function notCommitted(thrown: unknown): unknown {
  const { code, error, message: said } = rootCauseOf(thrown);
  // Knex knows it without asking.
  if (code === "22012" || said.includes("Transaction query already complete")) {
    return new HoplineError(
      "REFUSED",
      "The handler has ended its transaction. Leave COMMIT and ROLLBACK to the inbox.",
    );
  }
  if (code !== "25P02") return thrown;
  const message =
    "The transaction cannot commit, because one of its statements or publishes has failed and that error was caught. " +
    "Let it through, or roll back to a savepoint.";
  return new HoplineError("REFUSED", message, { cause: error });
}

export function isOutage(thrown: unknown): boolean {
  const { code, message } = rootCauseOf(thrown);
  return code === "UNAVAILABLE" || outageCodes.test(code) || outageTexts.test(message);
}
