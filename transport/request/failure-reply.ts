import { textOf } from "../../spec/cloudevents/values.js";
import type { RemoteFailure } from "../base/errors.js";
import { type Log, logThrown } from "../base/logger.js";
import { codeOf, truncate } from "../base/thrown.js";
import type { Reading } from "../consume/reader.js";
import type { UnackedDelivery } from "../consume/unacked-delivery.js";
import { jsonType } from "../message/media-type.js";
import type { EncodedMessage } from "../message/middleware.js";
import { isPlainEncoding } from "../message/open.js";
import { ourHeaders } from "../message/our-headers.js";
import type { Pipeline } from "../message/pipeline.js";
import type { Preparer } from "../publish/preparer.js";

export interface FailureReplyNeeds {
  readonly preparer: Preparer;
  /** The connection's, for a request that has no handler. */
  readonly pipeline: Pipeline;
  readonly logger: Log;
}

/** What a caller gets in place of a result. It passes the byte stages as a result would. No stack is in it. */
export async function failureReply(
  { preparer, pipeline, logger }: FailureReplyNeeds,
  { delivery, origin }: UnackedDelivery,
  { route, event }: Reading,
  error: Error,
): Promise<EncodedMessage> {
  const { routingKey } = origin;
  const { contentEncoding, headers } = delivery.properties;
  const reply = encode(routingKey, error);
  // A caller that sent a plain body may be unable to read any other, and most needs to learn why it was refused.
  const stages = (route?.pipeline ?? pipeline).steps.stages.filter(
    ({ phase }) => phase === "sign" || !isPlainEncoding(contentEncoding),
  );
  if (stages.length === 0) return reply;
  reply.headers.service = textOf(headers.service) || event.source;
  try {
    return await preparer.runStages(stages, reply, { kind: "result", exchange: "", requestId: event.id });
  } catch (thrown) {
    logThrown(logger, "a byte stage refused an error reply", thrown);
    return encode(routingKey, new Error("The request failed, and so did the byte stages on the reply that said why."));
  }
}

/** Any server may set the header, whatever its body holds. */
export function remoteFailureIn(body: Uint8Array): RemoteFailure {
  const text = new TextDecoder().decode(body);
  try {
    const { error } = JSON.parse(text);
    const code = codeOf(error);
    if (typeof error.message === "string") return { message: error.message, ...(code !== undefined && { code }) };
  } catch {
    // The text itself is the best description.
  }
  return { message: truncate(text, 1000) };
}

function encode(routingKey: string, error: Error): EncodedMessage {
  const body = Buffer.from(
    JSON.stringify({ error: { message: truncate(error.message, 10_000), code: codeOf(error) } }),
  );
  const headers = { [ourHeaders.failed]: true };
  return { routingKey, body, contentType: jsonType, contentEncoding: undefined, headers };
}
