import { type Headers, metadataFromHeaders } from "../../spec/index.js";
import { printable, quote } from "../../spec/text.js";
import { HoplineError, PermanentError, type RemoteFailure } from "../base/errors.js";
import { toError, truncate } from "../base/thrown.js";
import { type Delivery, directReplyQueue } from "../driver/driver.js";
import type { Link } from "../link/link.js";
import type { Codec } from "../message/codec.js";
import { incomingMessage } from "../message/incoming.js";
import type { EncodedMessage } from "../message/middleware.js";
import { checkPlainEncoding, isPlainEncoding } from "../message/open.js";
import { ourHeaders } from "../message/our-headers.js";
import { type StageSettings, stageContextOf, unpack } from "../message/pipeline.js";
import { type Reception, receive } from "../message/receive.js";
import type { StandardSchema } from "../message/standard-schema.js";
import type { MessageRules } from "../publish/preparer.js";
import type { Telemetry } from "../telemetry/telemetry.js";
import { remoteFailureIn } from "./failure-reply.js";

export interface ReplyNeeds extends StageSettings {
  readonly codecs: readonly Codec[];
  readonly telemetry: Telemetry;
  /** The publishers' link, on which replies come. */
  readonly link: Pick<Link, "address">;
}

/** The request that a reply answers. */
export interface SentRequest {
  readonly routingKey: string;
  readonly id: string;
  readonly sentHeaders: Headers;
  readonly rules: MessageRules;
  /** The reply's. */
  readonly schema: StandardSchema | undefined;
  /** Who was asked, as it reads in an error. */
  readonly target: string;
}

/** The payload of a reply, or the error that it stands for. It gets a short span, which closes the call's trace. */
export async function readReply(needs: ReplyNeeds, reply: Delivery, request: SentRequest): Promise<unknown> {
  const { codecs, telemetry, link, maxMessageBytes } = needs;
  const { routingKey, sentHeaders, rules, schema, target } = request;
  const message = incomingMessage(reply, routingKey, maxMessageBytes);
  const { headers } = message;
  const reception = {
    stages: rules.pipeline.steps.stages,
    stageContext: stageContextOf(needs, { kind: "result", exchange: rules.exchange, requestId: request.id }),
    codecs: rules.codec ? [rules.codec, ...codecs] : codecs,
    schema,
    isResult: true,
  };
  const operation = telemetry.enabled
    ? telemetry.process({
        address: link.address,
        exchange: "",
        routingKey: directReplyQueue,
        template: "",
        deliveryTag: reply.tag,
        conversationId: reply.properties.correlationId,
        event: metadataFromHeaders(headers),
        // A reply that carries no trace context goes on from its request's.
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
  const claim = unverified ? ` It claims that the request failed: ${excerpt(unverified.message)}` : "";
  const why = `The reply from ${target} cannot be used. ${excerpt(toError(cause).message)}${claim}`;
  return new HoplineError(code === "ACCESS_DENIED" ? code : "INVALID_PAYLOAD", why, { cause, issues });
}

async function failureIn(message: EncodedMessage, reception: Reception, target: string): Promise<HoplineError> {
  try {
    const { body, contentEncoding } = await unpack(reception.stages, message, reception.stageContext);
    checkPlainEncoding(contentEncoding);
    const remote = remoteFailureIn(body);
    const why = `${quote(message.routingKey)} failed in ${target}: ${excerpt(remote.message)}`;
    return new HoplineError("REMOTE_ERROR", why, { remote });
  } catch (cause) {
    return unusable(
      target,
      cause,
      isPlainEncoding(message.contentEncoding) ? remoteFailureIn(message.body) : undefined,
    );
  }
}

/** An error's message ends up in logs and terminals, and another program has chosen this part of it. */
function excerpt(text: string): string {
  return printable(truncate(text, 10_000));
}
