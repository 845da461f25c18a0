import { isDeepStrictEqual } from "node:util";
import { type Headers, matchRoutingKey } from "../../../spec/index.js";
import type { Message } from "./message.js";
import type { Queue } from "./queue.js";
import { refusal } from "./refusals.js";

export interface Binding {
  readonly destination: Queue | Exchange;
  readonly key: string;
  readonly arguments: Headers;
}

type Matcher = (binding: Binding, message: Message) => boolean;

const matchers = {
  direct: ({ key }, { keys }) => keys.includes(key),
  fanout: () => true,
  topic: ({ key: pattern }, { keys }) => keys.some((key) => matchRoutingKey(pattern, key)),
  headers: (binding, { properties }) => matchHeaders(binding.arguments, properties.headers),
} satisfies Record<string, Matcher>;

export type ExchangeType = keyof typeof matchers;

const matchModes: readonly unknown[] = [undefined, "all", "any", "all-with-x", "any-with-x"];

export function isExchangeType(type: string): type is ExchangeType {
  return Object.hasOwn(matchers, type);
}

/** An exchange and the bindings that lead from it. */
export class Exchange {
  readonly type: ExchangeType;
  /** The name of the exchange that gets what no binding matches. */
  readonly alternate: unknown;
  #bindings: Binding[] = [];

  constructor(type: ExchangeType, alternate?: unknown) {
    this.type = type;
    this.alternate = alternate;
  }

  bind(binding: Binding): void {
    const mode = binding.arguments["x-match"];
    if (this.type === "headers" && !matchModes.includes(mode)) {
      const expected = "expected all, any, all-with-x, or any-with-x";
      throw refusal("preconditionFailed", `Invalid x-match field value <<"${mode}">>; ${expected}`);
    }
    const hashes = binding.key.split(".").filter((word) => word === "#").length;
    if (this.type === "topic" && hashes > 2) {
      const excess = `uses ${hashes} '#' wildcards, at most 2 are allowed`;
      throw refusal("preconditionFailed", `Topic binding key '${binding.key}' ${excess}`);
    }
    const isSame = ({ destination, key, arguments: given }: Binding): boolean =>
      destination === binding.destination && key === binding.key && isDeepStrictEqual(given, binding.arguments);
    if (!this.#bindings.some(isSame)) this.#bindings.push(binding);
  }

  unbind(gone: Queue | Exchange): void {
    this.#bindings = this.#bindings.filter(({ destination }) => destination !== gone);
  }

  destinationsOf(message: Message): (Queue | Exchange)[] {
    const matches: Matcher = matchers[this.type];
    return this.#bindings.filter((binding) => matches(binding, message)).map(({ destination }) => destination);
  }
}

/** A wanted value of `null` asks only that the header be there. */
function matchHeaders({ "x-match": match = "all", ...wanted }: Headers, headers: Headers): boolean {
  const mode = match as string;
  const names = Object.keys(wanted).filter((name) => mode.endsWith("-with-x") || !name.startsWith("x-"));
  const holds = (name: string): boolean =>
    Object.hasOwn(headers, name) && (wanted[name] === null || isDeepStrictEqual(wanted[name], headers[name]));
  return mode.startsWith("any") ? names.some(holds) : names.every(holds);
}
