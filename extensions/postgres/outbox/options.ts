import type { Publisher } from "hopline";
import type { TableOptions } from "../database/table.js";

/** The options of an `Outbox`, beside its `pool` or `database`. */
export interface OutboxOptions extends TableOptions {
  /**
   * With `false` it only writes, and leaves the sending to another process. That one needs only a started `Connection`
   * with the same `serviceName`, and an `Outbox`. Default: `true`.
   */
  relay?: boolean;
  /**
   * How long the first row may stay the first, before that is a stall with the code `NOT_SENT`. The connection stays
   * ready, since the service can write on. Default: 30,000.
   */
  stallTimeoutMs?: number;
  /** Has the relay drain gomessaging's outbox too. It cannot go with `relay: false`. Default: it does not. */
  gomessaging?: GomessagingOptions;
}

/**
 * gomessaging's outbox, the table `messaging_outbox`. The relay takes the lock that gomessaging's takes, so the two can
 * run side by side. That table is not counted in the backlog.
 */
export interface GomessagingOptions {
  /**
   * Its rows name no exchange, so all go here. One that the broker refuses is set aside in hopline's table. One that
   * this publisher refuses stays where it is, and is reported as a stall until the next start.
   */
  publisher: Publisher;
  /** The schema of the table `messaging_outbox`. Default: the `search_path`. */
  schema?: string;
}
