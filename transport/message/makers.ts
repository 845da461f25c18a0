import { HoplineError } from "../base/errors.js";

const makers = new WeakSet<object>();

/**
 * Marks a function that makes middleware and needs no argument. With its parentheses forgotten it would pass for
 * middleware that never calls `next`, and every message would be acknowledged unhandled.
 */
export function mustBeCalled(maker: () => unknown): void {
  makers.add(maker);
}

export function refuseUncalled(item: unknown): void {
  if (typeof item !== "function" || !makers.has(item)) return;
  throw new HoplineError("INVALID_OPTION", `${item.name} makes middleware, and must be called. Pass ${item.name}().`);
}
