import type { SecureContextOptions } from "node:tls";
import { HoplineError } from "../base/errors.js";
import { toError } from "../base/thrown.js";

/** Refuses TLS options with which no connection can succeed. No error repeats a value, since it may be a secret. */
export function checkTls(tls: unknown): void {
  const refuse = (why: string): HoplineError => new HoplineError("INVALID_OPTION", `tls${why}.`);
  if (typeof tls !== "object" || tls === null) throw refuse(" must be an object of Node.js TLS options");
  const options = tls as SecureContextOptions;
  for (const name of ["ca", "cert", "key"] as const) {
    // Node.js passes over a `ca` that it cannot read, and then trusts nobody.
    const isPath = (value: unknown): boolean => typeof value === "string" && !/^$|-----BEGIN/.test(value);
    if ([options[name]].flat().some(isPath)) throw refuse(`.${name} must be PEM text. If it is a path, read the file`);
  }
  if (typeof (options.passphrase ?? "") !== "string") throw refuse(".passphrase must be a string");
  if (!options.cert !== !options.key && !options.privateKeyEngine) throw refuse(" needs both cert and key, or neither");
  try {
    process.getBuiltinModule("node:tls").createSecureContext(options);
  } catch (thrown) {
    const why = toError(thrown).message.replace(/\. Received .*/s, "");
    throw refuse(` cannot be used (${why}). Check that the key belongs to the certificate, and its passphrase`);
  }
}
