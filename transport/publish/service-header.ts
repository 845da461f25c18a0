import { CESpecVersion, normalizeCEHeaders } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import type { Log } from "../base/logger.js";
import type { Message } from "../message/message.js";
import type { MessageKind } from "../message/middleware.js";

/** Whom a message names in its `service` header, and so who gets the response if it is a request. */
export interface ServiceRules {
  readonly kind: MessageKind;
  readonly exchange: string;
  /** The name, unless the caller's header is kept. */
  readonly service: string;
  /** Which of the caller's headers are kept: any, or those that it has not just passed on. Default: none. */
  readonly keepsService?: "any" | "own";
}

/**
 * Decides what becomes of a `service` header that the caller has given. One that came in with another message names
 * that message's sender, who has not asked for the response to this one.
 */
export class ServiceHeader {
  readonly #logger: Log;
  readonly #warned = new Set<string>();

  constructor(logger: Log) {
    this.#logger = logger;
  }

  choose(given: unknown, { headers = {} }: Message, rules: ServiceRules): string {
    const { kind, service, keepsService } = rules;
    if (given === service) return service;
    if (typeof given !== "string" || given === "") return this.#replace(rules, "it is no service's name.");
    if (keepsService === "any") return given;
    // Nobody sets the version by hand.
    const isPassedOn = CESpecVersion in normalizeCEHeaders(headers);
    if (!keepsService) return isPassedOn ? service : this.#replace(rules, "this call decides who gets the result.");
    if (!isPassedOn) return given;
    if (kind !== "request") return service;
    const advice = "To send the response to that message's sender, give the publisher keepServiceHeader: true.";
    return this.#replace(rules, `it was passed on from a received message. ${advice}`);
  }

  #replace({ exchange, service }: ServiceRules, why: string): string {
    const line = `hopline: a service header for exchange ${quote(exchange)} is replaced: ${why}`;
    if (!this.#warned.has(line)) this.#logger.warn(line);
    this.#warned.add(line);
    return service;
  }
}
