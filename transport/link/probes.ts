/* Questions that are put to the broker on a brief connection of their own, where the answer can harm no other. */

import { onAbort } from "../base/cancellation.js";
import { toError } from "../base/thrown.js";
import type { BrokerAddress } from "../driver/broker-url.js";
import { type BrokerConnection, BrokerError } from "../driver/driver.js";
import { isLimit } from "../driver/reply-texts.js";
import type { BrokerSettings } from "./broker-settings.js";
import { connect, unwatched } from "./connect.js";
import type { Login } from "./login.js";
import { abortAfter } from "./patience.js";

export interface ProbeTarget {
  readonly settings: BrokerSettings;
  readonly address: BrokerAddress;
  /** Default: a fresh one. */
  readonly login?: Login;
  /** Ends the probe, and destroys its socket. */
  readonly signal: AbortSignal;
}

const probeMs = 5000;

/** Whether one node of the broker answers now. One that turns us away has answered. */
export async function isReachable(target: ProbeTarget): Promise<boolean> {
  const failure = await loginFailure(target, 1000);
  return !failure || isLimit(failure) || isRefusal(failure);
}

/** Whether the broker turns the login away. If it cannot be asked, it does not. */
export async function refusesLogin(target: ProbeTarget): Promise<boolean> {
  return isRefusal(await loginFailure(target, probeMs));
}

/** How many of the wanted channels the broker grants, beside all that are open. Rejects if it cannot be asked. */
export function countFreeChannels(target: ProbeTarget, wanted: number): Promise<number> {
  return probe(target, probeMs, async (connection) => {
    let granted = 0;
    try {
      for (; granted < wanted; granted++) await connection.openChannel({ confirms: false, onLost: () => {} });
    } catch (thrown) {
      if (!isLimit(thrown)) throw thrown;
    }
    return granted;
  });
}

function loginFailure(target: ProbeTarget, withinMs: number): Promise<unknown> {
  return probe(target, withinMs, async () => undefined).catch((thrown) => toError(thrown).cause ?? thrown);
}

function isRefusal(failure: unknown): boolean {
  return failure instanceof BrokerError && failure.scope === "login";
}

async function probe<T>(
  { settings, address, login, signal }: ProbeTarget,
  withinMs: number,
  ask: (connection: BrokerConnection) => Promise<T>,
): Promise<T> {
  const socket = new AbortController();
  const stopTiming = abortAfter(socket, withinMs, signal);
  try {
    const { connection } = await connect(settings, { ...unwatched, address, login, role: "probe" }, socket);
    const answer = await ask(connection);
    const ended = new Promise((resolve) => onAbort(socket.signal, resolve));
    await Promise.race([connection.close(), ended]);
    return answer;
  } finally {
    stopTiming();
    socket.abort();
  }
}
