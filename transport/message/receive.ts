import type { Identity } from "../../spec/index.js";
import { andThen, type Eventually } from "../base/eventually.js";
import { applySchema } from "./apply-schema.js";
import type { Codec } from "./codec.js";
import type { IncomingMessage } from "./incoming.js";
import type { ByteStage, EncodedMessage, StageContext } from "./middleware.js";
import { type Opened, openMessage } from "./open.js";
import { unpack } from "./pipeline.js";
import type { StandardSchema } from "./standard-schema.js";

/** How one receiver reads. */
export interface Reception {
  readonly stages: readonly ByteStage[];
  readonly stageContext: StageContext;
  readonly codecs: readonly Codec[];
  readonly schema: StandardSchema | undefined;
  readonly isResult: boolean;
}

export interface Received extends Opened {
  readonly identity: Identity | undefined;
  /** The size of its body after the byte stages. */
  readonly bytes: number;
}

/** A message's way in, for events, requests and results alike: byte stages, decoding, and then the contract. */
export function receive(message: IncomingMessage, reception: Reception): Eventually<Received> {
  const { stages, stageContext } = reception;
  if (stages.length === 0) return openAndCheck(message, message, reception);
  return andThen(unpack(stages, message, stageContext), (unpacked) => openAndCheck(message, unpacked, reception));
}

function openAndCheck(message: IncomingMessage, unpacked: EncodedMessage, reception: Reception): Eventually<Received> {
  const { codecs, schema, isResult } = reception;
  const { routingKey } = message;
  // Only now, so that a stage that refuses or shows messages sees this one too.
  if (message.malformed && unpacked.body === message.body) throw message.malformed;
  const { identity } = unpacked;
  const { headers, payload } = openMessage(unpacked, codecs, { routingKey, isResult });
  const bytes = unpacked.body.length;
  if (!schema) return { headers, payload, identity, bytes };
  const valid = applySchema(schema, payload, isResult ? "result" : "payload", routingKey);
  return andThen(valid, (checked) => ({ headers, payload: checked, identity, bytes }));
}
