import { type Command, Option } from "commander";
import type { Headers } from "hopline/spec";
import { WrongCall } from "../errors.js";
import { compactJson } from "../input/compact-json.js";
import { readRaw, readText, type SizeLimit, standardInput } from "../input/files.js";
import { JsonScanner } from "../input/json-scanner.js";
import { someText } from "../option-values.js";
import { isJsonType } from "./content.js";
import { headerValues } from "./header-values.js";
import { cliService } from "./names.js";

/** The transport's `maxMessageBytes`, and RabbitMQ 4's `max_message_size`. */
const maxMebibytes = 16;
const advice = `A message holds at most ${maxMebibytes} MiB: send less, or where to find the data.`;
const bodyLimit: SizeLimit = { mebibytes: maxMebibytes, advice };
/** JSON may shrink to a half, from UTF-16 or without its white space. */
const jsonLimit: SizeLimit = { mebibytes: 2 * maxMebibytes, advice };

/** What `publish` and `request` share. */
export interface OutgoingFlags {
  file?: string;
  contentType?: string;
  header?: Headers;
  source: string;
}

/** Adds the payload, which is the last argument, and the options that go with it. */
export function addOutgoingOptions(command: Command): Command {
  return command
    .argument("[payload]", `the payload as JSON of up to ${maxMebibytes} MiB, or - for standard input`)
    .option("-f, --file <file>", "read the payload from this file", someText)
    .option("--content-type <type>", "for a payload that is not JSON; it is sent byte for byte", someText)
    .option(
      "-H, --header <name=value>",
      "a header, or with ce- a CloudEvents attribute; name:=2 gives a JSON value; repeatable",
      headerValues,
    )
    .addOption(new Option("--source <service>", "the service to send as").default(cliService).argParser(someText));
}

/** The bytes to send, and their type. JSON is checked, and goes as UTF-8 with its numbers as they were written. */
export async function readPayload(
  argument: string | undefined,
  { file, contentType }: OutgoingFlags,
): Promise<{ body: Uint8Array; contentType: string }> {
  if (argument === undefined && file === undefined)
    throw new WrongCall("The payload is missing. Give it as JSON, such as '{}', or with --file.");
  if (argument !== undefined && file !== undefined)
    throw new WrongCall("The payload is given twice. Leave out the argument or --file.");
  const path = (file ?? argument) === "-" ? standardInput : file;
  if (contentType && !isJsonType(contentType)) {
    return { body: path === undefined ? Buffer.from(argument as string) : await readRaw(path, bodyLimit), contentType };
  }
  const name = path ?? "<payload>";
  const text = path === undefined ? (argument as string) : await readText(path, jsonLimit);
  new JsonScanner(name, text).only();
  const body = compactJson(text);
  if (body.length > maxMebibytes * 2 ** 20)
    throw new WrongCall(`${name}: larger than ${maxMebibytes} MiB, even without white space. ${advice}`);
  return { body, contentType: contentType ?? "application/json" };
}
