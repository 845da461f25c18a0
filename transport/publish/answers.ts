import { quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import { type BrokerError, type Confirmation, replyCodes } from "../driver/driver.js";
import { isExchangeForbidden } from "../driver/reply-texts.js";
import type { OutgoingMessage } from "./outgoing-message.js";

type Named = Pick<OutgoingMessage, "routingKey" | "id">;

/** The error that the broker's answer to a publish amounts to, if any. */
export function explainConfirmation(
  confirmation: Confirmation,
  { routingKey, id }: Named,
  destination: string,
): HoplineError | undefined {
  if (confirmation === "confirmed") return undefined;
  const which = `${quote(routingKey)} to ${destination}`;
  if (confirmation === "returned") {
    const advice = "Check the names, and that the receiving service has started at least once.";
    return new HoplineError("UNROUTABLE", `No queue takes ${which}. ${advice}`, { eventId: id });
  }
  const advice = "A queue that it is routed to is full or failing; others may have taken it. Send it again later.";
  return new HoplineError("REFUSED", `The broker refused ${which}. ${advice}`, { eventId: id });
}

/** Whether the broker would close a channel in this way over any message to the same exchange, until someone acts. */
export function refusesEveryMessage(cause: BrokerError, declares: boolean): boolean {
  return isExchangeForbidden(cause) || (cause.replyCode === replyCodes.notFound && !declares);
}

/** The error for the one message over which the broker closed a channel. */
export function explainClosure(
  cause: BrokerError,
  { routingKey, id }: Named,
  destination: string,
  declares: boolean,
): HoplineError {
  const refusal = `The broker refused ${quote(routingKey)} to ${destination}: ${cause.message}.`;
  const options = { cause, eventId: id };
  if (cause.replyCode === replyCodes.accessRefused) {
    return new HoplineError("ACCESS_DENIED", `${refusal} Grant the user write permission there.`, options);
  }
  if (cause.replyCode !== replyCodes.notFound)
    return new HoplineError("REFUSED", refusal, { ...options, retryable: false });
  if (declares) return new HoplineError("REFUSED", `${refusal} What this service declares is declared again.`, options);
  return new HoplineError("TOPOLOGY_MISSING", `${refusal} Create it, as declare() does.`, options);
}
