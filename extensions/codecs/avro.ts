import type * as Avsc from "avsc";
import { type Codec, HoplineError } from "hopline";
import { check, requirePeer, show } from "hopline/extension";
import { checkBounds } from "./avro-bounds.js";
import { singleObjectHeader } from "./avro-header.js";
import loadAvsc from "./load-avsc.cjs";
import { compiled, type SchemasByKey, schemaFinder } from "./schemas.js";

const optionNames = ["singleObject", "writerSchemas", "contentType"] as const;

/** An Avro schema as parsed JSON, or a `Type` of avsc, which is the way to logical types. */
export type AvroSchema = string | object;

/** The options of {@link avro}. */
export interface AvroOptions {
  /**
   * Begins each body with its schema's fingerprint (Avro's single-object encoding). Both ends must agree on this.
   * Without it, they must have the very same schema. Default: `false`.
   */
  singleObject?: boolean;
  /** With `singleObject`: other versions that senders use. Avro's rules resolve them to ours. Default: none. */
  writerSchemas?: readonly AvroSchema[];
  /** What is written. `application/avro` and `avro/binary` are always read. Default: the first. */
  contentType?: string;
}

interface Reader {
  readonly type: Avsc.Type;
  readonly header: Buffer;
  readonly resolvers: Map<Avsc.Type, Avsc.Resolver>;
}

const contentTypes = ["application/avro", "avro/binary"] as const;

/**
 * Avro's binary encoding. It needs the package `avsc`. Confluent's schema registry framing is not read.
 *
 * A payload that does not fit its schema fails the publish with `INVALID_PAYLOAD`. Fields that the schema lacks are
 * left out. A receiver with a codec still reads JSON, so deploy receivers first.
 */
export function avro(schemas: SchemasByKey<AvroSchema>, options: AvroOptions = {}): Codec {
  const { Type } = requirePeer<typeof Avsc>("avsc", "avro", loadAvsc);
  const {
    singleObject = false,
    writerSchemas = [],
    contentType,
  } = check.options("avro's options", options, optionNames);
  if (!Array.isArray(writerSchemas) || (!check.boolean("singleObject", singleObject) && writerSchemas.length > 0)) {
    const why = "writerSchemas is a list that goes with singleObject: true, since a bare body names no schema.";
    throw new HoplineError("INVALID_OPTION", why);
  }
  const writers = new Map<string, Avsc.Type>();
  const compile = (schema: AvroSchema): Reader => {
    const type = Type.forSchema(schema as Avsc.Schema);
    const header = singleObject ? singleObjectHeader(JSON.stringify(type.schema())) : Buffer.alloc(0);
    writers.set(header.toString("hex"), type);
    return { type, header, resolvers: new Map() };
  };
  for (const schema of writerSchemas) compiled("One of writerSchemas", () => compile(schema));
  const readerFor = schemaFinder("Avro", schemas, compile);

  const writerOf = (body: Buffer, { type, header }: Reader): Avsc.Type => {
    const named = body.subarray(0, header.length);
    const writer = named.equals(header) ? type : writers.get(named.toString("hex"));
    if (writer) return writer;
    if (!named.subarray(0, 2).equals(header.subarray(0, 2))) throw new Error("it is not in single-object encoding");
    throw new Error(`no schema has the fingerprint ${named.toString("hex", 2)}. Add the sender's to writerSchemas`);
  };

  return {
    contentType: check.shortString("contentType", contentType ?? contentTypes[0]),
    aliases: contentTypes,
    encode(payload, context): Uint8Array {
      const { type, header } = readerFor(context);
      try {
        return Buffer.concat([header, type.toBuffer(payload)]);
      } catch (thrown) {
        // The library's own error does not say where the value is.
        type.isValid(payload, { errorHook: complain });
        throw thrown;
      }
    },
    decode(bytes, context): unknown {
      const reader = readerFor(context);
      const body = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
      const writer = writerOf(body, reader);
      const datum = body.subarray(reader.header.length);
      checkBounds(writer, datum);
      const { type, resolvers } = reader;
      if (writer !== type && !resolvers.has(writer)) resolvers.set(writer, type.createResolver(writer));
      return type.fromBuffer(datum, resolvers.get(writer));
    },
  };
}

function complain(path: string[], value: unknown, expected: Avsc.Type): never {
  throw new Error(`${path.join(".") || "it"} must be ${expected.name ?? String(expected)}, but is ${show(value)}`);
}
