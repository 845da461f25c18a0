import { onAbort } from "../base/cancellation.js";
import { Deadline, goodbyeMs } from "../base/deadline.js";
import type { HoplineError } from "../base/errors.js";
import type { BrokerSettings } from "./broker-settings.js";
import { unwatched } from "./connect.js";
import { Dialer } from "./dialer.js";
import { abortAfter } from "./patience.js";
import type { Session } from "./session.js";

/**
 * Does one piece of work on a connection of its own. It waits for a broker as `start()` does, but restores no loss.
 *
 * @param signal Ends the dialling, or the connection.
 */
export async function withOwnSession<T>(
  settings: BrokerSettings,
  role: string,
  work: (session: Session) => Promise<T>,
  signal: AbortSignal = new AbortController().signal,
): Promise<T> {
  const patience = new AbortController();
  const stopTiming = abortAfter(patience, settings.startTimeoutMs, signal);
  let session: Session | undefined;
  const unlisten = onAbort(signal, () => void session?.close(new Deadline(0)));
  try {
    session = await new Dialer(settings, role).connect({
      ...unwatched,
      signal: patience.signal,
      onFailure: endIfRefused,
    });
    signal.throwIfAborted();
    return await work(session);
  } finally {
    stopTiming();
    await session?.close(new Deadline(signal.aborted ? 0 : goodbyeMs));
    unlisten();
  }
}

/** An `onFailure` that dials on only while another attempt could succeed. */
export function endIfRefused(error: HoplineError): void {
  if (!error.retryable) throw error;
}
