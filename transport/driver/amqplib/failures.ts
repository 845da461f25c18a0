import { codeOf, toError } from "../../base/thrown.js";
import { BrokerError } from "../driver.js";

/** amqplib wraps the broker's own words in a sentence about frames. */
function brokerWords(error: Error): string {
  const quoted = /with message "(.*)"$/s.exec(error.message)?.[1];
  // A refusal on every address of a host is an AggregateError without a message.
  return quoted ?? (error.message || String(codeOf(error)));
}

/** Tells a broker that turned us away from one that could not be reached. */
export function dialFailure(thrown: unknown): BrokerError {
  const error = toError(thrown);
  const login = (why: string): BrokerError => new BrokerError("login", why, undefined, error);
  if (/^Handshake terminated by server: 403|^SASL mechanism/.test(error.message)) {
    return login(`the login was refused (${brokerWords(error)}). Check the user name and the password`);
  }
  if (error.message.startsWith("Expected ConnectionOpenOk")) {
    // amqplib drops the reply code, which alone tells a vhost that is down from one that is missing or forbidden.
    const advice = "Check that it exists and is running, that the user has permissions in it, and its limits";
    return new BrokerError("vhost", `the vhost was refused. ${advice}`, undefined, error);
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
