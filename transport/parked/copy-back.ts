import type { Headers } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import { deferred } from "../base/deferred.js";
import { HoplineError } from "../base/errors.js";
import type { Channel, Confirmation, Delivery } from "../driver/driver.js";
import { requeuesForFree } from "../driver/version.js";
import { priorityHeader, sendFitting } from "../message/copy.js";
import { isBookkeeping, originHeaders, ourHeaders, returnsOf } from "../message/our-headers.js";
import { checkPublishing } from "./check-publishing.js";
import { placeOf } from "./describe.js";
import type { DeadQueue } from "./locate.js";
import type { OperatorSession } from "./operator-session.js";

/**
 * Whether a message can be given back without the risk that its queue deletes it. A client cannot see the delivery
 * limit, so only a count that stays at zero is safe. RabbitMQ 4.3 also deletes a requeued message whose count is past
 * the limit already, as when it was dead-lettered for that.
 */
export function isSafeToReturn(delivery: Delivery, version: string | undefined): boolean {
  return requeuesForFree(version) && returnsOf(delivery) === 0;
}

/** Throws, having read nothing, unless the broker takes a copy from this user now. */
export async function checkCanCopyBack(publishing: OperatorSession, queue: string, version = ""): Promise<void> {
  const refuse = (code: "ACCESS_DENIED" | "UNAVAILABLE", why: string, cause: unknown): HoplineError => {
    const danger = `On RabbitMQ ${version} each look counts towards a delivery limit that a client cannot see`;
    const otherwise = "Or, if the queue's limit is known to be high, pass assumeHighLimit (--assume-high-limit)";
    const message = `Queue ${quote(queue)} was not read. ${danger}, so its messages go back as copies. ${why} ${otherwise}.`;
    return new HoplineError(code, message, { cause });
  };
  const refusal = await checkPublishing(publishing).catch((thrown) => {
    const isUnavailable = thrown instanceof HoplineError && thrown.code === "UNAVAILABLE";
    throw isUnavailable ? refuse("UNAVAILABLE", thrown.message, thrown) : thrown;
  });
  const advice = 'This user may not write them: grant write permission on "amq.default".';
  if (refusal) throw refuse("ACCESS_DENIED", advice, refusal);
}

/** Publishes a parked message to the end of its dead queue, as it is, but with no returns counted. */
export function copyBack(
  channel: Channel,
  delivery: Delivery,
  { name, owner }: DeadQueue,
  run: string,
): Promise<Confirmation> {
  const to = { exchange: "", routingKey: name };
  const isKept = (header: string): boolean => isBookkeeping(header) && !/^x-(?:delivery|acquired)-count$/.test(header);
  const kept: Headers = Object.fromEntries(
    Object.entries(delivery.properties.headers).filter(([each]) => isKept(each)),
  );
  const added = { ...originHeaders(placeOf(delivery, owner)), ...priorityHeader(delivery), [ourHeaders.readBy]: run };
  return sendFitting(
    delivery,
    [
      [to, { ...kept, ...added }],
      [to, kept],
    ],
    (copy) => {
      const answer = deferred<Confirmation>();
      channel.publish(copy, answer.resolve);
      return answer.promise;
    },
  );
}
