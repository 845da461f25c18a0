import { onAbort } from "../base/cancellation.js";
import type { Deadline } from "../base/deadline.js";
import { HoplineError } from "../base/errors.js";
import { toError } from "../base/thrown.js";
import type { BrokerAddress } from "../driver/broker-url.js";
import { type BrokerConnection, BrokerError, type DialOptions } from "../driver/driver.js";
import type { BrokerSettings } from "./broker-settings.js";
import { Declarer } from "./declarer.js";
import { dial } from "./load-driver.js";

/** One TCP connection, from its handshake to its end. */
export interface Session {
  readonly address: BrokerAddress;
  readonly connection: BrokerConnection;
  readonly declarer: Declarer;
  /** Aborts when the connection is lost or closed. */
  readonly ended: AbortSignal;
  /** Says goodbye until the deadline, then destroys the socket. */
  close(deadline: Deadline): Promise<void>;
  /** Whether it was given up because its node made no progress. */
  readonly wasLeft: boolean;
  /** Gives it up for that reason, and destroys the socket at once. */
  leave(): void;
}

export interface SessionOptions extends Pick<DialOptions, "address" | "onLost" | "onBlocked"> {
  /** What the connection is for; part of its name on the broker. */
  readonly role: string;
  /** Ends the attempt. It has no effect on a session that has opened. */
  readonly signal?: AbortSignal;
  /** The vhost has let us in before, so a refusal more likely means that it is restarting than that it is wrong. */
  readonly wasAdmitted?: boolean;
}

/** A server that accepts and says nothing must not keep us from the next URL, nor use up all of a start's time. */
function handshakeTimeoutOf({ addresses, startTimeoutMs }: BrokerSettings): number {
  return addresses.length === 1 ? 10_000 : Math.min(10_000, Math.ceil(startTimeoutMs / addresses.length));
}

/** Makes one attempt to connect. Rejects with `ACCESS_DENIED` or `UNAVAILABLE`, and leaves no socket behind. */
export async function openSession(settings: BrokerSettings, options: SessionOptions): Promise<Session> {
  const { address, role, signal } = options;
  const socket = new AbortController();
  const handshakeTimeoutMs = handshakeTimeoutOf(settings);
  const timer = setTimeout(() => socket.abort(new Error(`no answer in ${handshakeTimeoutMs} ms`)), handshakeTimeoutMs);
  const unlink = signal && onAbort(signal, (reason) => socket.abort(reason));
  try {
    const connection = await dial({
      address: await withFreshCredentials(address, settings, socket.signal),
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
    const close = async (deadline: Deadline): Promise<void> => {
      await deadline.meets(connection.close());
      socket.abort();
    };
    const leave = (): void => {
      session.wasLeft = true;
      socket.abort();
    };
    const declarer = new Declarer(connection);
    const session = { address, connection, declarer, ended: socket.signal, wasLeft: false, close, leave };
    return session;
  } catch (thrown) {
    socket.abort();
    if (thrown instanceof HoplineError && thrown.code === "MISSING_DEPENDENCY") throw thrown;
    const scope = thrown instanceof BrokerError ? thrown.scope : undefined;
    const refused = scope === "login" || (scope === "vhost" && !options.wasAdmitted);
    const advice = scope === "connection" ? " Check that the broker is up." : "";
    const message = `Cannot connect to ${address.label}: ${toError(thrown).message}.${advice}`;
    throw new HoplineError(refused ? "ACCESS_DENIED" : "UNAVAILABLE", message, { cause: thrown });
  } finally {
    clearTimeout(timer);
    unlink?.();
  }
}

async function withFreshCredentials(
  address: BrokerAddress,
  settings: BrokerSettings,
  signal: AbortSignal,
): Promise<BrokerAddress> {
  const { credentials } = settings;
  if (!credentials) return address;
  const aborted = new Promise<never>((_, reject) => onAbort(signal, reject));
  const ask = async (): Promise<unknown> => credentials();
  const { username, password } = Object(
    await Promise.race([aborted, ask()]).catch((thrown) => {
      throw new Error(`the credentials function failed (${toError(thrown).message})`, { cause: thrown });
    }),
  );
  if (typeof username !== "string" || typeof password !== "string") {
    throw new BrokerError("login", "the credentials function must return { username, password }, both strings");
  }
  return { ...address, username, password };
}
