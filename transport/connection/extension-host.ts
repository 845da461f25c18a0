import type { ConsumableEvent } from "../../spec/index.js";
import type { HoplineError } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import type { RoutingKey } from "../message/keys.js";
import type { MessageKind } from "../message/middleware.js";
import type { Publisher } from "../publish/publisher.js";
import type { KeepMessage, StoredMessage } from "../publish/stored-message.js";

/** How an extension with work of its own follows a connection's life. */
export interface ExtensionHooks {
  /**
   * Called when the publishers are open, and before the consumers start. If it rejects, so does the connection's
   * `start()`. A start that fails calls `drain`, and the next one calls this again.
   */
  start?(): unknown;
  /**
   * Called once the connection has started. Only then are the service's own queues sure to get what is sent. What it
   * throws is logged.
   */
  run?(): unknown;
  /**
   * Called when the handlers have ended, while publishers still work. The signal aborts when the time is up. What it
   * throws is logged.
   */
  drain?(signal: AbortSignal): unknown;
  /** What `health()` shows of it. It must ask nobody. If it throws, that is logged and nothing is shown. */
  health?(): object;
}

/** What a connection does for an extension that is attached to it. */
export interface ExtensionHost {
  /** The connection's. */
  readonly logger: Logger;
  /** `false` during an outage or an alarm, when `send` would only wait. */
  readonly canSend: boolean;
  /** A publisher like the given one, whose messages go to `keep` in place of the broker. It needs no `start()`. */
  divert<Keys extends RoutingKey>(publisher: Publisher<Keys>, keep: KeepMessage): Publisher<Keys>;
  /**
   * Sends a message that was kept, and resolves on the broker's confirm. Those to one destination go out in the order of
   * the calls. If one cannot join that line, this throws at once. An error that is not `retryable` is the broker's last word
   * on the message, and never comes of an outage or a refused login.
   */
  send(message: StoredMessage, signal?: AbortSignal): Promise<void>;
  /** What the queue of a received event carries, and whether its id is the sender's and not one that was made up. */
  describe(event: ConsumableEvent<unknown>): { readonly kind: MessageKind; readonly hasOwnId: boolean };
  /**
   * Reports in `health()`, the event `stalled` and the log that the extension cannot make progress. `undefined` ends that.
   *
   * @param staysReady Leave `health().ready` as it is, since the service can still do its work. Default: `false`.
   */
  reportStall(error: HoplineError | undefined, options?: { readonly staysReady?: boolean }): void;
}

/** Attaches an extension to one connection. */
export type Attach = (name: string, hooks: ExtensionHooks) => ExtensionHost;

/** By connection. Kept apart from it, so that importing `hopline/extension` does not load it. */
export const attachers = new WeakMap<object, Attach>();
