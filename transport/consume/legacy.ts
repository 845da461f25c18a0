import { textOf } from "../../spec/cloudevents/values.js";
import { type DeliveryInfo, enrichLegacyMetadata, hasCEHeaders, type Metadata } from "../../spec/index.js";
import { legacyHeaders } from "../message/legacy-headers.js";
import type { UnackedDelivery } from "./unacked-delivery.js";

const madeUpIds = new WeakSet<DeliveryInfo>();

/** Such an id tells nothing: the same message sent again gets another. */
export function hasMadeUpId(deliveryInfo: DeliveryInfo): boolean {
  return madeUpIds.has(deliveryInfo);
}

/** Makes up the attributes of a message that has none, once: its later attempts and its copies get the same. */
export function withLegacyAttributes(read: Metadata, deliveryInfo: DeliveryInfo, unacked: UnackedDelivery): Metadata {
  if (hasCEHeaders(deliveryInfo.headers)) return read;
  const { headers, messageId = "" } = unacked.delivery.properties;
  const earlier = (name: string): string => textOf((unacked.madeUp ?? headers)[name]) ?? "";
  const id = read.id || messageId || earlier(legacyHeaders.id);
  if (!read.id && !messageId) madeUpIds.add(deliveryInfo);
  const timestamp = read.timestamp || earlier(legacyHeaders.time);
  const metadata = enrichLegacyMetadata({ ...read, id, timestamp }, deliveryInfo);
  unacked.madeUp ??= { [legacyHeaders.id]: metadata.id, [legacyHeaders.time]: metadata.timestamp };
  return metadata;
}
