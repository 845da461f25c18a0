import type { Headers } from "../../spec/index.js";
import { andThen } from "../base/eventually.js";
import { checkName } from "../base/input.js";
import { resolveKey } from "../message/keys.js";
import type { Pipeline } from "../message/pipeline.js";
import { responseDestination } from "../plan/patterns.js";
import type { Dispatcher } from "../publish/dispatcher.js";
import { publicationOf, type SendPrepared, sendOn } from "../publish/prepared-message.js";
import type { MessageRules } from "../publish/preparer.js";
import type { PublishChannel } from "../publish/publish-channel.js";
import type { PublishChannels } from "../publish/publish-channels.js";

export interface ResponseNeeds {
  readonly dispatcher: Dispatcher;
  readonly channels: PublishChannels;
  /** The connection's. */
  readonly pipeline: Pipeline;
  readonly serviceName: string;
}

/** The CloudEvents type of a result whose routing key is empty. */
export const resultType = "response";

/** Sends to callers through this service's response exchange, which routes by the `service` header. */
export class ResponseSender {
  readonly exchange: string;
  readonly #needs: ResponseNeeds;
  readonly #channel: PublishChannel;
  readonly #mandatory: boolean;

  constructor(needs: ResponseNeeds) {
    const destination = responseDestination(needs.serviceName);
    this.exchange = destination.exchange;
    this.#needs = needs;
    this.#channel = needs.channels.to(destination);
    this.#mandatory = destination.mandatory;
  }

  /** Sends a response outside a request handler. */
  async send(caller: string, key: unknown, payload: unknown, headers: Headers | undefined): Promise<void> {
    const { dispatcher, pipeline } = this.#needs;
    const { routingKey, contract } = resolveKey("The routing key", key);
    const rules: MessageRules = {
      kind: "result",
      exchange: this.exchange,
      pipeline,
      codec: undefined,
      service: checkName("The caller service", caller),
      defaultType: resultType,
      // Middleware may change the key, and the contract then no longer applies.
      schemaOf: (sent) => (sent === routingKey ? (contract?.response ?? contract?.payload) : undefined),
    };
    await dispatcher.dispatch({ routingKey, payload, headers }, rules, this.sendPrepared);
  }

  readonly sendPrepared: SendPrepared = (prepared) => {
    const publication = andThen(prepared.encoded, (encoded) =>
      publicationOf(encoded, prepared.message, this.exchange, this.#mandatory),
    );
    return sendOn(this.#channel, prepared, { publication });
  };
}
