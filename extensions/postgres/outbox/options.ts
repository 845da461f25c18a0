import type { Publisher } from "hopline";
import type { TableOptions } from "../database/table.js";

/** The options of an `Outbox`, beside its `pool` or `database`. */
export interface OutboxOptions extends TableOptions {
  /** With `false` it only writes, and leaves the sending to another process of the service. Default: `true`. */
  relay?: boolean;
  /** How long the first row may stay the first, before that is a stall. Default: 30,000. */
  stallTimeoutMs?: number;
  /** Has the relay drain gomessaging's outbox too. Default: it does not. */
  gomessaging?: GomessagingOptions;
}

/** gomessaging's outbox. */
export interface GomessagingOptions {
  /** Its rows name no exchange, so all go here. */
  publisher: Publisher;
  /** The schema of the table `messaging_outbox`. Default: the `search_path`. */
  schema?: string;
}
