/* What only the text of a refusal tells: RabbitMQ gives the same reply codes for very different things. */

import { BrokerError, replyCodes } from "./driver.js";

/** RabbitMQ cuts its text to 255 bytes, and ends it with three dots. */
export function isCutShort({ message }: BrokerError): boolean {
  return message.endsWith("...");
}

/** The refusal of a channel for which its own connection has no room. That connection stays. */
export function overChannelMax(channelMax: number): BrokerError {
  return new BrokerError("connection", `the connection has reached its channel_max (${channelMax})`);
}

/** Whether the user or the node has no channel to spare. RabbitMQ closes the connection that asks for one. */
export function isChannelLimit({ message }: BrokerError): boolean {
  return message.startsWith("NOT_ALLOWED - number of channels opened ");
}

const otherLimits = [
  /^the connection has reached its channel_max /,
  /^NOT_ALLOWED - .* connection limit (?:\(\d+\) is reached|cannot be queried)/s,
  // With a long name, the text ends before it comes to the limit.
  /^PRECONDITION_FAILED - cannot declare (?:queue|exchange) '.*(?: limit .* is reached|\.\.\.)$/s,
];

/** Whether a user, a vhost, a node or a connection has all the connections, channels, queues or exchanges that it may. */
export function isLimit(thrown: unknown): boolean {
  if (!(thrown instanceof BrokerError)) return false;
  return isChannelLimit(thrown) || otherLimits.some((limit) => limit.test(thrown.message));
}

/** Whether RabbitMQ's OAuth plugin refused an operation because the connection's token has expired. */
export function isExpiredToken({ replyCode, message }: BrokerError): boolean {
  return replyCode === replyCodes.accessRefused && message.includes('returned an error: "Provided JWT token has exp');
}

/** Whether a publish was refused over its exchange, as any other to it would be. A topic permission concerns one key. */
export function isExchangeForbidden({ message }: BrokerError): boolean {
  return /^ACCESS_REFUSED - (?:(?:write )?access to|cannot publish to internal) exchange /.test(message);
}
