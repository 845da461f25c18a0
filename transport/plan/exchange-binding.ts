import type { Endpoint } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import { checkObject, checkShortString, invalid } from "../base/input.js";
import type { Declarations } from "./declarations.js";
import type { ExchangeBinding } from "./external-options.js";
import { bindingSourceOf, exchangePlace, heedsKeys } from "./external-places.js";
import { bindingsOf } from "./patterns.js";

/** A binding between two exchanges, as the plan holds it. */
export interface PlannedBinding {
  /** As it reads in an error. */
  readonly name: string;
  readonly declarations: Declarations;
  readonly endpoints: readonly Endpoint[];
}

export function planBinding(given: ExchangeBinding): PlannedBinding {
  const from = bindingSourceOf(checkObject("from", checkObject("The binding", given).from));
  const to = exchangePlace(checkObject("to", given.to));
  const keys = [given.routingKeys ?? []].flat().map((key) => checkShortString("A key in routingKeys", key));
  if (heedsKeys(given.from) !== keys.length > 0) {
    const expected = heedsKeys(given.from) ? "one key or more" : "left out";
    throw invalid(`From a ${given.from.type} exchange, routingKeys`, expected, given.routingKeys);
  }
  const endpoint: Endpoint = { direction: "consume", ...from.endpoint, destinationExchange: to.exchange };
  return {
    name: `the binding from ${quote(from.exchange)} to ${quote(to.exchange)}`,
    declarations: [...from.declarations, ...to.declarations, ...bindingsOf(from, "exchange", to.exchange, keys)],
    endpoints: keys.length > 0 ? keys.map((routingKey) => ({ ...endpoint, routingKey })) : [endpoint],
  };
}
