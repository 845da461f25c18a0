import { onAbort } from "../base/cancellation.js";
import { toError } from "../base/thrown.js";
import type { BrokerAddress } from "../driver/broker-url.js";
import { BrokerError } from "../driver/driver.js";
import type { BrokerSettings } from "./broker-settings.js";
import { type Expiry, expiryOf } from "./token-expiry.js";

/** What a connection logs in with. */
export interface Login {
  readonly username: string;
  readonly password: string;
  /** Nothing unless the password is a token that is known to expire. */
  readonly expiry: Expiry | undefined;
}

/** Asks the `credentials` function if there is one, but for no longer than the signal allows. */
export async function freshLogin(
  { credentials }: Pick<BrokerSettings, "credentials">,
  address: BrokerAddress,
  signal: AbortSignal,
): Promise<Login> {
  const { username, password, expiresAt } = Object(credentials ? await ask(credentials, signal) : address);
  if (typeof username !== "string" || typeof password !== "string") {
    throw new BrokerError("login", "the credentials function must return { username, password }, both strings");
  }
  return { username, password, expiry: address.certificateLogin ? undefined : expiryOf(password, expiresAt) };
}

async function ask(credentials: () => unknown, signal: AbortSignal): Promise<unknown> {
  const aborted = new Promise<never>((_, reject) => onAbort(signal, reject));
  const answer = async (): Promise<unknown> => credentials();
  return Promise.race([aborted, answer()]).catch((thrown) => {
    throw new Error(`the credentials function failed (${toError(thrown).message})`, { cause: thrown });
  });
}
