import { createHash } from "node:crypto";
import { type ConsumableEvent, PermanentError } from "hopline";
import { quote, show } from "hopline/extension";

/**
 * What tells a message from all others of its queue, in hex. With the verified sender in it, no service can suppress
 * another's event, or fetch its result, by taking its id.
 *
 * @param chosen What the option `key` has returned.
 */
export function keyOf(event: ConsumableEvent<unknown>, hasOwnId: boolean, chosen: unknown): string {
  const { deliveryInfo, identity, source, id } = event;
  if (chosen === undefined && !hasOwnId) {
    throw noId(event, "has no id of its own, so the inbox cannot tell it from a copy. Pass once() the option key");
  }
  if (chosen !== undefined && !(typeof chosen === "string" ? chosen : Number.isFinite(chosen))) {
    throw noId(event, `got ${show(chosen)} from the option key, in place of a number or a string that is not empty`);
  }
  const own = chosen === undefined ? ["id", source, id] : ["key", deliveryInfo.key, String(chosen)];
  const parts = [deliveryInfo.destination, identity?.service, identity?.userId, ...own];
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex");
}

function noId({ deliveryInfo }: ConsumableEvent<unknown>, why: string): PermanentError {
  return new PermanentError(`The message ${quote(deliveryInfo.key)} ${why}.`, { reason: "no-id" });
}
