import { randomUUID } from "node:crypto";
import { type Command, Option } from "commander";
import { normalizeCEHeaders } from "hopline/spec";
import { printable } from "../../spec/text.js";
import { codeOf } from "../errors.js";
import { addBrokerOptions, Broker, type BrokerFlags } from "../live/broker.js";
import { addDestinationOptions, Destination, type DestinationFlags } from "../live/destination.js";
import { addOutgoingOptions, type OutgoingFlags, readPayload } from "../live/outgoing.js";
import { someText, wholeNumber } from "../option-values.js";
import { deliver, toJson } from "../terminal.js";

interface Options extends BrokerFlags, DestinationFlags, OutgoingFlags {
  queue?: string;
  id?: string;
  subject?: string;
  correlationId?: string;
  delay?: number;
  ttl?: number;
  priority?: number;
  mandatory?: boolean;
  json?: boolean;
}

export function register(program: Command): void {
  const command = program
    .command("publish")
    .description("send an event to a stream, an exchange or a queue")
    .argument("<key>", "the routing key, which is also the event's type");
  addDestinationOptions(command).addOption(
    new Option("--queue <name>", "send straight to this queue, and fail if it is missing")
      .argParser(someText)
      .conflicts(["stream", "exchange"]),
  );
  addOutgoingOptions(command)
    .option("--id <id>", "the event's id (default: a random UUID)", someText)
    .option("--subject <subject>", "what the event is about", someText)
    .option("--correlation-id <id>", "the flow that it belongs to", someText)
    .addOption(
      new Option("--delay <ms>", "hold it back, and create a missing stream; not with --ttl or --mandatory")
        .argParser(wholeNumber(1))
        .conflicts(["ttl", "mandatory"]),
    )
    .option("--ttl <ms>", "discard it if it is not delivered within this time", wholeNumber(0))
    .option("--priority <number>", "from 0 to 255", wholeNumber(0))
    .option("--mandatory", "exit 1 if no queue takes it, as --queue always does")
    .option("--declare", "create a missing stream, or with --exchange-type a missing exchange")
    .option("--json", "report as JSON");
  addBrokerOptions(command, "management", "ladder")
    .addHelpText("after", `\nExample:\n  hopline publish Order.Created '{"orderId":"A-17"}'`)
    .action(run);
}

async function run(routingKey: string, argument: string | undefined, options: Options): Promise<void> {
  const { queue, subject, correlationId, priority, delay, ttl } = options;
  const broker = new Broker(options);
  const destination = new Destination(options, broker);
  const { body: payload, contentType } = await readPayload(argument, options);
  const headers = normalizeCEHeaders(options.header);
  const id = options.id ?? (headers["ce-id"] as string | undefined) ?? randomUUID();
  const message = { routingKey, payload, contentType, headers, id, subject, correlationId, priority };

  const declare = !!options.declare || delay !== undefined;
  const isRouted = await broker.lend({ serviceName: options.source, declare }, async (connection) => {
    const publisher = queue
      ? connection.addQueuePublisher(queue)
      : destination.stream === undefined
        ? connection.addExternalPublisher(destination.external(), { mandatory: true })
        : connection.addCustomStreamPublisher(destination.stream, { mandatory: true });
    await connection.start();
    try {
      await publisher.send({ ...message, delayMs: delay, ttlMs: ttl });
      return true;
    } catch (error) {
      if (queue) throw error;
      return codeOf(error) === "UNROUTABLE" && !options.mandatory ? false : destination.blame(error);
    }
  });

  // Where a delayed event goes is decided when its delay ends.
  const routed = delay === undefined ? isRouted : undefined;
  const place = queue ? `queue ${JSON.stringify(queue)}` : destination;
  const unrouted = destination.stream === undefined ? "no queue takes it" : "no queue is bound to that key";
  const outcome = delay ? `, due in ${delay} ms` : routed ? "" : `, but ${unrouted}`;
  const text = `Published ${JSON.stringify(routingKey)} to ${place} as ${id}${outcome}`;
  await deliver(options.json ? toJson({ id, routingKey, routed }) : `${printable(text)}\n`);
}
