import { HoplineError } from "./errors.js";
import { codeOf, toError } from "./thrown.js";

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
  const cause = toError(error);
  const [why] = cause.message.split("\n", 1);
  const isEsModule = codeOf(cause) === "ERR_REQUIRE_ESM" || cause.name === "SyntaxError";
  const advice = isEsModule
    ? "This loader cannot require an ES module: see docs/testing.md#jest"
    : `Run: npm install ${name}`;
  const message = `${feature} needs the package ${name}, which did not load (${why}). ${advice}`;
  throw new HoplineError("MISSING_DEPENDENCY", message, { cause: error });
}
