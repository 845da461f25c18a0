import { isBytes } from "../../spec/value-kinds.js";
import { HoplineError } from "../base/errors.js";
import { andThen, type Eventually } from "../base/eventually.js";
import { checkFunction, checkObject, invalid } from "../base/input.js";
import { listOf, type OneOrMany } from "../base/one-or-many.js";
import { refuseUncalled } from "./makers.js";
import type {
  ByteStage,
  ConsumeMiddleware,
  EncodedMessage,
  Middleware,
  PublishMiddleware,
  StageContext,
} from "./middleware.js";

/** Middleware in the order in which it runs. `stages` are in their outgoing order. */
export interface Steps {
  readonly publish: readonly PublishMiddleware[];
  readonly consume: readonly ConsumeMiddleware[];
  readonly stages: readonly ByteStage[];
}

const phases: readonly string[] = ["compress", "encrypt", "sign"];
const noSteps: Steps = { publish: [], consume: [], stages: [] };

/** The middleware of a connection, or of a publisher or handler together with its connection's, which runs first. */
export class Pipeline {
  readonly #outer: Pipeline | undefined;
  #own = noSteps;
  #combined: { readonly outer: Steps; readonly own: Steps; readonly steps: Steps } | undefined;

  constructor(outer?: Pipeline) {
    this.#outer = outer;
  }

  get steps(): Steps {
    const outer = this.#outer?.steps;
    if (!outer) return this.#own;
    if (this.#combined?.outer !== outer || this.#combined.own !== this.#own) {
      this.#combined = { outer, own: this.#own, steps: combine(outer, this.#own) };
    }
    return this.#combined.steps;
  }

  /** A bare function is middleware for `direction`. */
  use(
    items: OneOrMany<Middleware | PublishMiddleware | ConsumeMiddleware> | undefined,
    direction?: "publish" | "consume",
  ): this {
    listOf(items).forEach(refuseUncalled);
    const added = listOf(items).map((item) =>
      stepsIn(typeof item === "function" && direction ? { [direction]: item } : item),
    );
    if (
      direction === "publish" &&
      added.some(({ consume, publish, stages }) => consume[0] && !publish[0] && !stages[0])
    ) {
      const advice = "Give it to a handler's use option, or to connection.use().";
      throw new HoplineError("INVALID_OPTION", `Middleware for handlers has no effect on a publisher. ${advice}`);
    }
    this.#own = added.reduce(combine, this.#own);
    return this;
  }
}

/** The settings that every byte stage is told of. */
export type StageSettings = Pick<StageContext, "serviceName" | "maxMessageBytes">;

/** What sets one way in or out apart from the connection's others. */
export type StageScope = Pick<StageContext, "kind" | "exchange" | "requestId">;

export function stageContextOf(settings: StageSettings, { kind, exchange, requestId }: StageScope): StageContext {
  const { serviceName, maxMessageBytes } = settings;
  return Object.freeze({ serviceName, maxMessageBytes, kind, exchange, requestId });
}

export function pack(
  stages: readonly ByteStage[],
  message: EncodedMessage,
  context: StageContext,
): Eventually<EncodedMessage> {
  return stages.reduce<Eventually<EncodedMessage>>(
    (packed, stage) => andThen(packed, (value) => (stage.pack ? andThen(stage.pack(value, context), checked) : value)),
    message,
  );
}

export function unpack(
  stages: readonly ByteStage[],
  message: EncodedMessage,
  context: StageContext,
): Eventually<EncodedMessage> {
  return stages.reduceRight<Eventually<EncodedMessage>>(
    (unpacked, stage) =>
      andThen(unpacked, (value) => (stage.unpack ? andThen(stage.unpack(value, context), checked) : value)),
    message,
  );
}

/** A stage that forgot to return would otherwise pass for one that had encrypted or checked the message. */
function checked(message: EncodedMessage): EncodedMessage {
  if (isBytes(message?.body)) return message;
  throw invalid("What a byte stage returns", "the message or a copy of it, with bytes as its body", message);
}

function stepsIn(item: unknown): Steps {
  const { publish, consume, stage }: Middleware = typeof item === "object" && item !== null ? item : {};
  if (!publish && !consume && !stage)
    throw invalid("What is passed to use", "{ publish }, { consume } or { stage }", item);
  return {
    publish: listOf(publish).map((each) => checkFunction("Publish middleware", each)),
    consume: listOf(consume).map((each) => checkFunction("Consume middleware", each)),
    stages: listOf(stage).map((each) => {
      const { phase } = checkObject("A byte stage", each);
      if (!phases.includes(phase)) throw invalid("A byte stage's phase", `one of ${phases.join(", ")}`, phase);
      return each;
    }),
  };
}

function combine(first: Steps, second: Steps): Steps {
  return {
    publish: [...first.publish, ...second.publish],
    consume: [...first.consume, ...second.consume],
    stages: [...first.stages, ...second.stages].sort((a, b) => phases.indexOf(a.phase) - phases.indexOf(b.phase)),
  };
}
