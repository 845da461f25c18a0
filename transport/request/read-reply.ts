import { type Headers, metadataFromHeaders } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import type { Runtime } from "../connection/runtime.js";
import type { Keyed } from "../contract/keys.js";
import { type Delivery, directReplyQueue } from "../driver/driver.js";
import { incomingMessage } from "../encoding/incoming.js";
import { checkPlainEncoding, isPlainEncoding } from "../encoding/open.js";
import { type Reception, receive } from "../encoding/receive.js";
import { HoplineError, PermanentError, type RemoteFailure } from "../errors/errors.js";
import { toError } from "../errors/thrown.js";
import type { EncodedMessage } from "../pipeline/middleware.js";
import { unpack } from "../pipeline/pipeline.js";
import type { Outlet } from "../publish/send.js";
import { ourHeaders } from "../settle/bookkeeping.js";
import { remoteFailureIn } from "./failure-reply.js";

/** The request that a reply answers. */
export interface Asked extends Keyed {
  readonly id: string;
  readonly sentHeaders: Headers;
  readonly outlet: Outlet;
  /** Who was asked, as it reads in an error. */
  readonly target: string;
}

/** The payload of a reply, or the error that it stands for. It gets a short span, which closes the call's trace. */
export async function readReply(runtime: Runtime, reply: Delivery, request: Asked): Promise<unknown> {
  const { settings, telemetry, links } = runtime;
  const { routingKey, contract, sentHeaders, outlet, target } = request;
  const { correlationId } = reply.properties;
  const message = incomingMessage(reply, routingKey, settings.maxMessageBytes);
  const { headers } = message;
  const reception = {
    stages: outlet.pipeline.steps.stages,
    stageContext: runtime.stageContext({ kind: "result", exchange: outlet.exchange, requestId: request.id }),
    codecs: outlet.codec ? [outlet.codec, ...settings.codecs] : settings.codecs,
    schema: contract?.response,
    isResult: true,
  };
  const passage = {
    exchange: "",
    routingKey: directReplyQueue,
    template: "",
    deliveryTag: reply.tag,
    conversationId: correlationId,
  };
  // A reply that carries no trace context goes on from its request's.
  const operation = telemetry.enabled
    ? telemetry.process({
        ...passage,
        address: links.publisher.address,
        event: metadataFromHeaders(headers),
        headers: { ...sentHeaders, ...headers },
      })
    : undefined;
  if (headers[ourHeaders.failed]) {
    const error = await failureIn(message, reception, target);
    operation?.end(error);
    throw error;
  }
  try {
    const { payload } = await receive(message, reception);
    operation?.end();
    return payload;
  } catch (cause) {
    const error = unusable(target, cause);
    operation?.end(error);
    throw error;
  }
}

/** `unverified` is what a refused reply says went wrong: often the very reason why it cannot be used. */
function unusable(target: string, cause: unknown, unverified?: RemoteFailure): HoplineError {
  // Not a PermanentError: a handler that made this call must not have its own message parked for it.
  const { code, issues } = cause instanceof PermanentError ? cause : { code: undefined, issues: undefined };
  const claim = unverified ? ` It claims that the request failed: ${unverified.message}` : "";
  const why = `The reply from ${target} cannot be used. ${toError(cause).message}${claim}`;
  return new HoplineError(code === "ACCESS_DENIED" ? code : "INVALID_PAYLOAD", why, { cause, issues });
}

async function failureIn(message: EncodedMessage, reception: Reception, target: string): Promise<HoplineError> {
  try {
    const { body, contentEncoding } = await unpack(reception.stages, message, reception.stageContext);
    checkPlainEncoding(contentEncoding);
    const remote = remoteFailureIn(body);
    const why = `${quote(message.routingKey)} failed in ${target}: ${remote.message}`;
    return new HoplineError("REMOTE_ERROR", why, { remote });
  } catch (cause) {
    return unusable(
      target,
      cause,
      isPlainEncoding(message.contentEncoding) ? remoteFailureIn(message.body) : undefined,
    );
  }
}
