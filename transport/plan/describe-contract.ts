import type { Endpoint, JsonSchema } from "../../spec/index.js";
import type { Keyed } from "../message/keys.js";
import type { StandardSchema } from "../message/standard-schema.js";
import { correctionsOf, libraryOptionsOf } from "./library-options.js";

/** The optional Standard JSON Schema interface. */
interface Convertible {
  readonly jsonSchema?: { input(options: { target: string; libraryOptions?: object }): JsonSchema };
}

/** What a contract adds to its endpoint in the topology. To a response consumer, a request's reply is the payload. */
export function describeContract(
  contract: NonNullable<Keyed["contract"]>,
  { pattern, direction }: Endpoint,
): Partial<Endpoint> {
  const { messageType, payload, response } = contract;
  const readsResponse = response && pattern === "service-response";
  const schema = jsonSchemaOf(readsResponse ? response : payload, direction === "consume");
  const responseSchema =
    response && pattern === "service-request" ? jsonSchemaOf(response, direction === "publish") : undefined;
  return { messageType, ...(schema && { schema }), ...(responseSchema && { responseSchema }) };
}

/** The wire carries a schema's input, so that is what is described. */
function jsonSchemaOf(schema: StandardSchema, isReader: boolean): JsonSchema | undefined {
  const { vendor } = schema["~standard"];
  const libraryOptions = libraryOptionsOf(vendor, isReader);
  try {
    const converted = (schema["~standard"] as Convertible).jsonSchema?.input({ target: "draft-07", libraryOptions });
    return converted && JSON.parse(JSON.stringify(converted, correctionsOf(vendor)));
  } catch {
    return undefined;
  }
}
