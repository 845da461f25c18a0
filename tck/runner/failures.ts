import { isDeepStrictEqual } from "node:util";

/** Whose fault a failure is. It is `unclear` where a fault of the adapter would look the same as one of the transport. */
export type Blame = "transport" | "adapter" | "unclear";

/** Why a failure is not, or may not be, the transport's. */
export interface Excuse {
  blame: Exclude<Blame, "transport">;
  reason: string;
}

export const adaptersOwn = (reason: string): Excuse => ({ blame: "adapter", reason });
export const unclear = (reason: string): Excuse => ({ blame: "unclear", reason });

/** Something other than what a requirement asks. It is the transport's fault unless there is an excuse. */
export class Mismatch extends Error {
  constructor(
    subject: string,
    readonly expected: unknown,
    readonly actual: unknown,
    readonly excuse?: Excuse,
  ) {
    super(subject);
  }
}

/** The adapter answered a command with an error, which some scenarios expect. */
export class Refusal extends Mismatch {
  constructor(method: string, reason: string, excuse: Excuse) {
    super(`the answer to ${method}`, "a result", `error: ${reason}`, excuse);
  }
}

/** The adapter broke the protocol: it hung, died or wrote nonsense. Nothing more can be asked of it. */
export class ProtocolFault extends Mismatch {
  constructor(subject: string, expected: unknown, actual: unknown, excuse = adaptersOwn("It broke the protocol.")) {
    super(subject, expected, actual, excuse);
  }
}

/** The kit was called wrongly, and judged nothing. */
export class KitUsageError extends Error {
  override readonly name = "KitUsageError";
}

export function expectEqual(subject: string, expected: unknown, actual: unknown): void {
  if (!isDeepStrictEqual(expected, actual)) throw new Mismatch(subject, expected, actual);
}

/** Compares the fields that `expected` names, and ignores any others. */
export function expectFields(subject: string, expected: object, actual: unknown): void {
  const found = Object.keys(expected).map((key) => [key, field(actual, key)]);
  expectEqual(subject, { ...expected }, Object.fromEntries(found));
}

export function field(value: unknown, key: string): unknown {
  return typeof value === "object" && value !== null && Object.hasOwn(value, key) ? Reflect.get(value, key) : undefined;
}

/** Resolves to the adapter's refusal of a command, or to `undefined` if the command succeeded. */
export async function refusalOf(command: Promise<unknown>): Promise<Refusal | undefined> {
  try {
    await command;
    return undefined;
  } catch (error) {
    if (error instanceof Refusal) return error;
    throw error;
  }
}

/** Tells whether a check passes, where failing it is nothing to report. */
export async function holds(check: Promise<unknown>): Promise<boolean> {
  try {
    await check;
    return true;
  } catch (error) {
    if (error instanceof Mismatch && !(error instanceof ProtocolFault)) return false;
    throw error;
  }
}
