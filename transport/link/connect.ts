import { HoplineError } from "../base/errors.js";
import { toError } from "../base/thrown.js";
import { type BrokerConnection, BrokerError, type DialOptions } from "../driver/driver.js";
import { isLimit } from "../driver/reply-texts.js";
import type { BrokerSettings } from "./broker-settings.js";
import { dial } from "./load-driver.js";
import { freshLogin, type Login } from "./login.js";
import { abortAfter } from "./patience.js";
import { limitAdvice } from "./refusals.js";

export interface ConnectOptions extends Pick<DialOptions, "address" | "onLost" | "onBlocked"> {
  /** What the connection is for; part of its name on the broker. */
  readonly role: string;
  /** Ends the attempt. It has no effect on a connection that has opened. */
  readonly signal?: AbortSignal;
  /** The vhost has let us in before, so a refusal more likely means that it is being restored than that it is wrong. */
  readonly wasAdmitted?: boolean;
  /** Default: a fresh one. */
  readonly login?: Login;
}

/** For a connection whose loss and blocking show in its work. */
export const unwatched = { onLost(): void {}, onBlocked(): void {} };

/** A server that accepts and says nothing must not keep us from the next URL, nor use up all of a start's time. */
function handshakeTimeoutOf({ addresses, startTimeoutMs }: BrokerSettings): number {
  return addresses.length === 1 ? 10_000 : Math.min(10_000, Math.ceil(startTimeoutMs / addresses.length));
}

/**
 * Makes one attempt to connect. Rejects with `ACCESS_DENIED` or `UNAVAILABLE`, and leaves no socket behind.
 *
 * @param socket Aborting it destroys the socket. It is aborted when the attempt fails or the connection is lost.
 */
export async function connect(
  settings: BrokerSettings,
  options: ConnectOptions,
  socket: AbortController,
): Promise<{ readonly connection: BrokerConnection; readonly login: Login }> {
  const { address, role, signal } = options;
  const stopTiming = abortAfter(socket, handshakeTimeoutOf(settings), signal);
  let { login } = options;
  try {
    login ??= await freshLogin(settings, address, socket.signal);
    const connection = await dial({
      address: { ...address, username: login.username, password: login.password },
      heartbeatSeconds: settings.heartbeat,
      tls: settings.tls,
      clientProperties: {
        product: "hopline",
        connection_name: `${settings.clientName} ${role} on ${settings.hostname}`,
        ...settings.clientProperties,
      },
      signal: socket.signal,
      onLost(error: BrokerError): void {
        socket.abort();
        options.onLost(error);
      },
      onBlocked: options.onBlocked,
      warn: (message) => settings.logger.warn(`hopline: ${message}`),
    });
    return { connection, login };
  } catch (thrown) {
    socket.abort();
    if (thrown instanceof HoplineError && thrown.code === "MISSING_DEPENDENCY") throw thrown;
    const scope = thrown instanceof BrokerError ? thrown.scope : undefined;
    const refused = scope === "login" || (scope === "vhost" && !options.wasAdmitted);
    const message = `Cannot connect to ${address.label}: ${toError(thrown).message}.${adviceFor(thrown, settings, login)}`;
    throw new HoplineError(refused ? "ACCESS_DENIED" : "UNAVAILABLE", message, { cause: thrown });
  } finally {
    stopTiming();
  }
}

function adviceFor(thrown: unknown, { credentials }: BrokerSettings, login: Login | undefined): string {
  if (!(thrown instanceof BrokerError)) return "";
  if (isLimit(thrown)) return ` ${limitAdvice}`;
  if (thrown.scope === "connection") return ` Check that the ${thrown.replyCode ? "vhost" : "broker"} is up.`;
  if (thrown.scope !== "login" || !login?.expiry || login.expiry.at > Date.now()) return "";
  const wayOut = credentials ? "The credentials function must return" : "Pass a credentials function that returns";
  return ` The token expired at ${new Date(login.expiry.at).toISOString()}. ${wayOut} a fresh one.`;
}
