import { constants } from "node:os";
import type { DrainOptions } from "hopline";
import { check, invalidOption } from "hopline/extension";

const optionNames = ["signals", "timeoutMs", "onClosed"] as const;

/** The options of {@link closeOnSignals}. */
export interface CloseOnSignalsOptions extends DrainOptions {
  /** Any that a process can catch. Default: `["SIGINT", "SIGTERM"]`. */
  signals?: readonly `SIG${string}`[];
  /** Called once the connection has closed, to release whatever else keeps the process alive. Default: none. */
  onClosed?(signal: string): unknown;
}

/**
 * Closes the connection at the first signal, so that running handlers finish and are acknowledged. It does not call
 * `process.exit`: the process ends once nothing else keeps it alive, or at a second signal.
 *
 * @returns A function that stops listening.
 */
export function closeOnSignals(
  connection: { close(options?: DrainOptions): Promise<void> },
  options: CloseOnSignalsOptions = {},
): () => void {
  const {
    signals = ["SIGINT", "SIGTERM"],
    timeoutMs,
    onClosed,
  } = check.options("closeOnSignals' options", options, optionNames);
  check.function("The connection's close", check.object("The connection", connection).close);
  check.optional(check.duration, "timeoutMs", timeoutMs, 0);
  check.optional(check.function, "onClosed", onClosed);
  if (!Array.isArray(signals) || !signals.every(canBeCaught)) {
    throw invalidOption("signals", "a list of signals that a process can catch, such as SIGTERM", signals);
  }

  const names = new Set<string>(signals);
  const stopListening = (): void => {
    for (const name of names) process.off(name, close);
  };
  const close = async (signal: string): Promise<void> => {
    stopListening();
    await connection.close({ timeoutMs });
    await onClosed?.(signal);
  };
  for (const name of names) process.on(name, close);
  return stopListening;
}

function canBeCaught(signal: string): boolean {
  return Object.hasOwn(constants.signals, signal) && signal !== "SIGKILL" && signal !== "SIGSTOP";
}
