import type { Endpoint, Topology } from "hopline/spec";
import { topologyVocabulary } from "../../spec/topology/vocabulary.js";
import { WrongCall } from "../errors.js";
import { formatPath, type JsonPath } from "./json.js";

interface Field {
  readonly expected: string;
  readonly required?: true;
  accepts(value: unknown): boolean;
}

interface Fields {
  readonly byName: ReadonlyMap<string, Field>;
  /** Each name, under what is left of it without case and separators. */
  readonly spellings: ReadonlyMap<string, string>;
}

const text: Field = { expected: "a string", accepts: (value) => typeof value === "string" };
const flag: Field = { expected: "true or false", accepts: (value) => typeof value === "boolean" };
const object: Field = { expected: "an object", accepts: isObject };
const required = (field: Field): Field => ({ ...field, required: true });
const oneOf = (values: readonly unknown[]): Field => ({
  expected: `one of ${values.map((value) => JSON.stringify(value)).join(", ")}`,
  accepts: (value) => values.includes(value),
});
/** Go writes the empty string for a value that is not set. */
const orUnset = (field: Field): Field => ({ ...field, accepts: (value) => value === "" || field.accepts(value) });

const topologyFields = fieldsOf<Topology & { formatVersion: 1 }>({
  formatVersion: { expected: "1, the only format that this version of hopline reads", accepts: (value) => value === 1 },
  serviceName: required(text),
  transport: orUnset(oneOf(topologyVocabulary.transports)),
  endpoints: required({ expected: "a list", accepts: (value) => value === null || Array.isArray(value) }),
});

const endpointFields = fieldsOf<Endpoint>({
  direction: required(oneOf(topologyVocabulary.directions)),
  pattern: required(orUnset(oneOf(topologyVocabulary.patterns))),
  exchangeName: required(text),
  exchangeKind: required(oneOf(topologyVocabulary.exchangeKinds)),
  queueName: text,
  routingKey: text,
  anyRoutingKey: flag,
  messageType: text,
  ephemeral: flag,
  partitions: { expected: "a whole number", accepts: Number.isInteger },
  schema: object,
  responseSchema: object,
  responseKey: text,
  external: flag,
  bindingArguments: object,
  destinationExchange: text,
});

/** The names of the fields of a topology and of an endpoint. */
export const fieldNames: ReadonlySet<string> = new Set([
  ...topologyFields.byName.keys(),
  ...endpointFields.byName.keys(),
]);

/** The JSON value as a topology, or an error with the path at fault. Whether it makes sense is for the checks to say. */
export function asTopology(file: string, value: unknown, path: JsonPath): Topology {
  const topology = checked(file, value, path, topologyFields);
  const endpoints = (topology.endpoints ?? []) as unknown[];
  topology.endpoints = endpoints.map((each, index) =>
    checked(file, each, [...path, "endpoints", index], endpointFields),
  );
  return topology as unknown as Topology;
}

/** Fields that we do not know are let through, since a later version may write them. */
function checked(file: string, value: unknown, path: JsonPath, { byName, spellings }: Fields): Record<string, unknown> {
  const fault = (at: JsonPath, problem: string): WrongCall => new WrongCall(`${file}: ${formatPath(at)} ${problem}`);
  if (!isObject(value)) throw fault(path, `must be an object, not ${describe(value)}`);
  for (const [name, field] of byName) {
    const given = value[name];
    if (given === null && !field.required) delete value[name];
    else if (given === undefined) {
      if (field.required) throw fault([...path, name], `is missing: it must be ${field.expected}`);
    } else if (!field.accepts(given)) throw fault([...path, name], `must be ${field.expected}, not ${describe(given)}`);
  }
  for (const name in value) {
    // Let through, "routing_key" would quietly turn a publisher into one that declares no keys.
    const meant = byName.has(name) ? undefined : spellings.get(loosely(name));
    if (meant) throw fault([...path, name], `must be spelt ${meant}`);
  }
  return value;
}

/** The type makes the compiler demand a rule for every field of the model. */
function fieldsOf<T>(fields: Record<keyof T, Field>): Fields {
  const byName = new Map<string, Field>(Object.entries(fields));
  return { byName, spellings: new Map([...byName.keys()].map((name) => [loosely(name), name])) };
}

function loosely(name: string): string {
  return name.replace(/[\s_-]/g, "").toLowerCase();
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function describe(value: unknown): string {
  if (Array.isArray(value)) return "a list";
  return isObject(value) ? "an object" : JSON.stringify(typeof value === "string" ? value.slice(0, 60) : value);
}
