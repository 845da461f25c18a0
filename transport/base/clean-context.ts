import { AsyncResource } from "node:async_hooks";

/** An async context to run work in, which it inherits from where it is made. */
export class AsyncScope extends AsyncResource {
  constructor() {
    super("hopline", options);
  }

  /** It keeps no process alive. Jest reports a resource that does not say so as an open handle. */
  hasRef(): boolean {
    return false;
  }
}

const options = { requireManualDestroy: true };
const root = withoutStores(new AsyncScope());

/**
 * Runs the work, and all that it sets off, outside the caller's async context: each `AsyncLocalStorage` is empty there.
 * Every call gets a resource of its own, since before Node.js 24 `enterWith` writes to the current one.
 */
export function inCleanContext<T>(work: () => T): T {
  return root.runInAsyncScope(newResource).runInAsyncScope(work);
}

function newResource(): AsyncResource {
  return new AsyncScope();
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
