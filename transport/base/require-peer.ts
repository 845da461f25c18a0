import { HoplineError } from "./errors.js";
import { toError } from "./thrown.js";

/**
 * Loads an optional peer. Call it when the feature is set up, so that a missing one stops the service at its start
 * with `MISSING_DEPENDENCY`.
 *
 * @param load Comes from a CommonJS file, because only a literal `require` inside `try` is at once synchronous,
 * followed by a bundler when the package is there, and forgiven when it is not.
 */
export function requirePeer<Module>(
  name: string,
  feature: string,
  load: () => { readonly loaded?: unknown; readonly error?: unknown },
): Module {
  const { loaded, error } = load();
  if (loaded) return loaded as Module;
  const [why] = toError(error).message.split("\n", 1);
  const message = `${feature} needs the package ${name}, which did not load (${why}). Run: npm install ${name}`;
  throw new HoplineError("MISSING_DEPENDENCY", message, { cause: error });
}
