import { isBytes } from "../../../spec/value-kinds.js";
import { BrokerError, replyCodes } from "../driver.js";

/* RabbitMQ's own words, since the transport reads some of them and users search for the rest. */

const replyNames = {
  accessRefused: "ACCESS_REFUSED",
  notFound: "NOT_FOUND",
  resourceLocked: "RESOURCE_LOCKED",
  preconditionFailed: "PRECONDITION_FAILED",
} as const;

/** The error with which the broker closes a channel. */
export function refusal(code: keyof typeof replyCodes, text: string): BrokerError {
  const words = Buffer.from(`${replyNames[code]} - ${text}`);
  const fitted = words.length > 255 ? `${words.toString("utf8", 0, 252)}...` : words.toString();
  return new BrokerError("channel", fitted, replyCodes[code]);
}

export function resourceName(kind: "queue" | "exchange", name: string, vhost: string): string {
  return `${kind} '${name}' in vhost '${vhost}'`;
}

export function checkUnreserved(kind: "queue" | "exchange", name: string): void {
  if (name.startsWith("amq."))
    throw refusal("accessRefused", `${kind} name '${name}' contains reserved prefix 'amq.*'`);
}

/** Throws unless a redeclaration repeats the value that the resource has. */
export function checkEquivalent(resource: string, argument: string, received: unknown, current: unknown): void {
  if (received === current) return;
  const isTyped = received === undefined || current === undefined;
  const show = (value: unknown): string => {
    if (value === undefined) return "none";
    return isTyped ? `the value '${value}' of type '${wireTypeOf(value)}'` : `'${value}'`;
  };
  const clash = `received ${show(received)} but current is ${show(current)}`;
  throw refusal("preconditionFailed", `inequivalent arg '${argument}' for ${resource}: ${clash}`);
}

/** RabbitMQ's name for the type in which an argument would have reached it. */
export function wireTypeOf(value: unknown): string {
  if (typeof value === "string") return "longstr";
  if (typeof value === "boolean") return "bool";
  if (value === null) return "void";
  if (isBytes(value)) return "binary";
  if (typeof value !== "number") return Array.isArray(value) ? "array" : "table";
  if (!Number.isInteger(value)) return "double";
  const fits = (bits: number): boolean => value >= -(2 ** (bits - 1)) && value < 2 ** (bits - 1);
  return fits(8) ? "byte" : fits(16) ? "short" : fits(32) ? "signedint" : "long";
}
