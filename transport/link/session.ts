import type { Deadline } from "../base/deadline.js";
import type { BrokerAddress } from "../driver/broker-url.js";
import { type BrokerConnection, BrokerError, type Channel } from "../driver/driver.js";
import { isChannelLimit } from "../driver/reply-texts.js";
import type { BrokerSettings } from "./broker-settings.js";
import type { BudgetedOptions, ChannelBudget, ChannelSource } from "./channel-budget.js";
import { type ConnectOptions, connect } from "./connect.js";
import { Declarer } from "./declarer.js";
import { freshLogin, type Login } from "./login.js";
import { isAnswered } from "./patience.js";
import { countFreeChannels, type ProbeTarget, refusesLogin } from "./probes.js";
import { TokenKeeper, type TokenKeeperNeeds } from "./token-keeper.js";

/** A connection whose channels come out of the budget. One that is refused over an expired token ends it. */
export interface SessionConnection extends BrokerConnection {
  openChannel(options: BudgetedOptions): Promise<Channel>;
}

/** One TCP connection, from its handshake to its end. */
export interface Session {
  readonly address: BrokerAddress;
  readonly connection: SessionConnection;
  readonly declarer: Declarer;
  /** Aborts when the connection is lost or closed. */
  readonly ended: AbortSignal;
  /** Says goodbye until the deadline, then destroys the socket. */
  close(deadline: Deadline): Promise<void>;
  /** Destroys the socket, and reports the connection as lost for this reason. */
  drop(why: string): void;
  /** Whether it was given up because its node made no progress. */
  readonly wasLeft: boolean;
  /** Gives it up for that reason, and destroys the socket at once. */
  leave(): void;
}

export interface SessionOptions extends Omit<ConnectOptions, "login"> {
  readonly budget: ChannelBudget;
}

/** Makes one attempt to connect, as {@link connect} does, and keeps the login fresh. */
export async function openSession(settings: BrokerSettings, options: SessionOptions): Promise<Session> {
  const { address, role, budget } = options;
  const socket = new AbortController();
  const ended = socket.signal;
  let isBlocked = false;
  const onLost = (error: BrokerError): void => {
    if (isChannelLimit(error)) budget.noteRefusal(error);
    options.onLost(error);
  };
  const onBlocked = (reason: string | undefined): void => {
    isBlocked = reason !== undefined;
    options.onBlocked(reason);
  };
  const { connection, login } = await connect(settings, { ...options, onLost, onBlocked }, socket);

  const drop = (why: string): void => {
    if (ended.aborted) return;
    socket.abort();
    onLost(new BrokerError("connection", why));
  };
  const probing = (login: Login): ProbeTarget => ({ settings, address, login, signal: ended });
  const renewing: TokenKeeperNeeds = {
    role,
    ended,
    logger: settings.logger,
    freshLogin: settings.credentials && ((signal) => freshLogin(settings, address, signal)),
    updateSecret: (token) =>
      isAnswered(Promise.resolve(connection.updateSecret?.(token)), settings.stallTimeoutMs, ended, () => isBlocked),
    refusesLogin: (other) => refusesLogin(probing(other)),
    drop,
  };
  const tokens = new TokenKeeper(renewing, login);
  if (connection.updateSecret) void tokens.keepRenewing();

  const source: ChannelSource = {
    role,
    connection,
    ended,
    countFreeChannels: (wanted) => countFreeChannels(probing(tokens.login), wanted),
  };
  const guarded = withChannelsFrom(connection, (wanted) =>
    budget.open(source, { ...wanted, onLost: afterReview(wanted.onLost, tokens, ended) }),
  );
  const declarer = new Declarer({
    version: connection.version,
    openChannel: () => guarded.openChannel({ confirms: false, holder: `${role} declarer`, onLost: () => {} }),
    review: (refusal) => tokens.review(refusal),
  });
  const close = async (deadline: Deadline): Promise<void> => {
    await deadline.meets(connection.close());
    socket.abort();
  };
  const leave = (): void => {
    session.wasLeft = true;
    socket.abort();
  };
  const session = { address, connection: guarded, declarer, ended, wasLeft: false, close, drop, leave };
  return session;
}

function withChannelsFrom(
  connection: BrokerConnection,
  openChannel: SessionConnection["openChannel"],
): SessionConnection {
  const { clock, version, peer, heartbeatSeconds } = connection;
  return {
    clock,
    version,
    peer,
    heartbeatSeconds,
    openChannel,
    observe: connection.observe?.bind(connection),
    roundTrip: connection.roundTrip?.bind(connection),
    close: () => connection.close(),
  };
}

/** A channel that is refused over an expired token is lost with its connection, through no fault of any message. */
function afterReview(onLost: BudgetedOptions["onLost"], tokens: TokenKeeper, ended: AbortSignal): typeof onLost {
  return (error) => {
    if (ended.aborted) return onLost(error);
    const report = (): void => onLost(ended.aborted ? new BrokerError("connection", error.message) : error);
    const reviewing = tokens.review(error);
    if (reviewing) void reviewing.then(report);
    else report();
  };
}
