import type { Endpoint, JsonSchema, Pattern } from "../../spec/index.js";
import type { Keyed } from "../message/keys.js";
import type { StandardSchema } from "../message/standard-schema.js";

/** The optional Standard JSON Schema interface. */
interface Convertible {
  readonly jsonSchema?: { input(options: { target: string; libraryOptions?: object }): JsonSchema };
}

/** Without these, a library gives up on the whole schema for one part that JSON Schema has no word for. */
const leniencyByVendor: Readonly<Record<string, object>> = {
  zod: { unrepresentable: "any" },
  valibot: { errorMode: "ignore" },
};

/** What a contract adds to its endpoint in the topology. To a response consumer, a request's reply is the payload. */
export function describeContract(contract: NonNullable<Keyed["contract"]>, pattern: Pattern): Partial<Endpoint> {
  const { messageType, payload, response } = contract;
  const readsResponse = response && pattern === "service-response";
  const schema = jsonSchemaOf(readsResponse ? response : payload);
  const responseSchema = response && pattern === "service-request" ? jsonSchemaOf(response) : undefined;
  return { messageType, ...(schema && { schema }), ...(responseSchema && { responseSchema }) };
}

/** The wire carries a schema's input, so that is what is described. */
function jsonSchemaOf(schema: StandardSchema): JsonSchema | undefined {
  const libraryOptions = leniencyByVendor[schema["~standard"].vendor];
  try {
    const converted = (schema["~standard"] as Convertible).jsonSchema?.input({ target: "draft-07", libraryOptions });
    return converted && JSON.parse(JSON.stringify(converted));
  } catch {
    return undefined;
  }
}
