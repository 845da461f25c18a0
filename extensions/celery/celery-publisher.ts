import { type ByteStage, type Connection, type Headers, HoplineError, type SendResult } from "hopline";
import { check, invalidOption, quote } from "hopline/extension";
import { type CeleryCallOptions, taskMessage } from "./task-message.js";

const optionNames = ["protocol", "arguments", "declare"] as const;

/** The options of {@link addCeleryPublisher}. */
export interface CeleryPublisherOptions {
  /** Celery's message protocol. Old workers read only 1. Default: 2. */
  protocol?: 1 | 2;
  /**
   * The queue's arguments as the workers declare them, such as `x-max-priority` or `x-queue-type`. If they differ from
   * the queue's, `start()` fails with `TOPOLOGY_CONFLICT`. Default: none.
   */
  arguments?: Headers;
  /** Declare the queue, so that tasks wait for the first worker. `false` uses it as it is. Default: `true`. */
  declare?: boolean;
}

/** Sends tasks to Celery workers. */
export interface CeleryPublisher {
  /**
   * Resolves to the task's id once the broker has confirmed it. It does not wait for the task to run, and fetches no
   * result.
   *
   * Workers discard what they cannot decode. So it refuses a task that the connection would compress or encrypt.
   */
  call(task: string, options?: CeleryCallOptions): Promise<SendResult>;
}

/** A worker acknowledges what it cannot decode, so a body that another stage has changed would be lost. */
const plainJson: ByteStage = {
  phase: "sign",
  pack(message) {
    if (message.contentType === "application/json" && !message.contentEncoding)
      return { ...message, contentEncoding: "utf-8" };
    const why = `Celery cannot read the task ${quote(message.routingKey)} once it is compressed or encrypted.`;
    throw new HoplineError("INVALID_OPTION", `${why} Move that stage from the connection to its other publishers.`);
  },
};

/**
 * Publishes tasks to a Celery queue, with the connection's confirms, recovery and tracing.
 *
 * @param queue Default: `"celery"`.
 */
export function addCeleryPublisher(
  connection: Connection,
  queue = "celery",
  options: CeleryPublisherOptions = {},
): CeleryPublisher {
  const { protocol = 2, arguments: table, declare } = check.options("The options", options, optionNames);
  if (protocol !== 1 && protocol !== 2) throw invalidOption("protocol", "1 or 2", protocol);
  const publisher = connection.addExternalPublisher(
    { queue, arguments: table, declare },
    { use: { stage: plainJson } },
  );
  return {
    call: async (task, call = {}) => publisher.send(taskMessage(protocol, connection.serviceName, task, call)),
  };
}
