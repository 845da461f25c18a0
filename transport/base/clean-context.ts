import { AsyncResource } from "node:async_hooks";

const options = { requireManualDestroy: true };
const root = withoutStores(new AsyncResource("hopline", options));

/**
 * Runs the work, and all that it sets off, outside the caller's async context: each `AsyncLocalStorage` is empty there.
 * Every call gets a resource of its own, since before Node.js 24 `enterWith` writes to the current one.
 */
export function inCleanContext<T>(work: () => T): T {
  return root.runInAsyncScope(newResource).runInAsyncScope(work);
}

function newResource(): AsyncResource {
  return new AsyncResource("hopline", options);
}

/**
 * This module may be loaded lazily, inside one request. Node.js has no call that leaves every context, but it keeps what
 * a resource has inherited under symbols, beside its ids. If that changes, the context of the import is all that shows.
 */
function withoutStores(resource: AsyncResource): AsyncResource {
  for (const symbol of Object.getOwnPropertySymbols(resource)) {
    if (/^(?:kResourceStore|context_frame)$/.test(symbol.description ?? "")) Reflect.set(resource, symbol, undefined);
  }
  return resource;
}
