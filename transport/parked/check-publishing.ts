import { deferred } from "../base/deferred.js";
import { HoplineError } from "../base/errors.js";
import { type BrokerConnection, BrokerError, type Confirmation, replyCodes } from "../driver/driver.js";
import type { OperatorSession } from "./operator-session.js";

/**
 * Resolves once the broker takes messages, with its refusal if this user may not send any straight to a queue. A broker
 * tells of an alarm only to a connection that publishes, and then stops reading it, so use one that holds no messages.
 */
export async function checkPublishing(publishing: OperatorSession): Promise<BrokerError | undefined> {
  const { connection } = await publishing.open();
  try {
    return await publishing.wait(publishNothing(connection), noConfirm);
  } catch (thrown) {
    if (thrown instanceof BrokerError && thrown.replyCode === replyCodes.accessRefused) return thrown;
    throw thrown;
  }
}

export function noConfirm(patienceMs: number): HoplineError {
  const why = "A queue may have no leader, or this node may be cut off from its peers";
  const message = `The broker confirmed nothing within ${patienceMs} ms. ${why}. Nothing is lost: try again, or on another node.`;
  return new HoplineError("UNAVAILABLE", message);
}

async function publishNothing(connection: BrokerConnection): Promise<undefined> {
  const answer = deferred<Confirmation>();
  const channel = await connection.openChannel({ confirms: true, onLost: answer.reject });
  // No queue has the empty name.
  const nothing = { properties: { headers: {} }, body: new Uint8Array() };
  channel.publish({ exchange: "", routingKey: "", mandatory: true, ...nothing }, answer.resolve);
  await answer.promise;
  await channel.close();
}
