import { codeOf, toError } from "../../base/thrown.js";
import { BrokerError } from "../driver.js";
import { isLimit } from "../reply-texts.js";
import type { Handshake } from "./handshake.js";

const notAllowed = 530;

/** amqplib wraps the broker's own words in a sentence about frames. */
function brokerWords(error: Error): string {
  const quoted = /with message "(.*)"$/s.exec(error.message)?.[1];
  // A refusal on every address of a host is an AggregateError without a message.
  return quoted ?? (error.message || String(codeOf(error)));
}

/** Tells a broker that turned us away from one that could not be reached. */
export function dialFailure(thrown: unknown, { refusal }: Handshake = {}): BrokerError {
  const error = toError(thrown);
  const login = (why: string): BrokerError => new BrokerError("login", why, undefined, error);
  if (/^Handshake terminated by server: 403|^SASL mechanism/.test(error.message)) {
    return login(`the login was refused (${brokerWords(error)}). Check the user name and the password`);
  }
  if (error.message.startsWith("Expected ConnectionOpenOk")) {
    const said = refusal && new BrokerError("connection", refusal.text, refusal.replyCode, error);
    // A vhost that is down is an internal error, and a limit shares its code with a vhost that is missing or forbidden.
    if (said && (said.replyCode !== notAllowed || isLimit(said))) return said;
    const advice = "Check that it exists, and that the user has permissions in it";
    const why = `the vhost was refused${said ? ` (${said.message})` : ""}. ${advice}`;
    return new BrokerError("vhost", why, said?.replyCode, error);
  }
  if (/CERT|SSL|TLS|SIGNATURE|ISSUER/.test(String(codeOf(error)))) {
    return login(`TLS failed (${error.message.trim()}). Check the port, and ca, cert and key in the tls option`);
  }
  return connectionFailure(error);
}

export function connectionFailure(error: Error | undefined): BrokerError {
  return new BrokerError("connection", error ? brokerWords(error) : "the connection was closed", undefined, error);
}

/** The broker's reason for closing a channel. */
export function channelFailure(error: Error): BrokerError {
  const code = codeOf(error);
  return new BrokerError("channel", brokerWords(error), typeof code === "number" ? code : undefined, error);
}
