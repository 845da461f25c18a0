import type { Codec } from "hopline";
import { check, quote, requirePeer, show } from "hopline/extension";
import type * as Protobufjs from "protobufjs";
import loadProtobufjs from "./load-protobufjs.cjs";
import { compiled, type SchemasByKey, schemaFinder } from "./schemas.js";

const optionNames = ["proto", "contentType"] as const;

/** A message type of protobufjs: one from `lookupType`, or a class that `pbjs` has generated. */
export interface ProtobufType {
  verify(payload: never): string | null;
  encode(payload: never): { finish(): Uint8Array };
  decode(body: Uint8Array): unknown;
  toObject(message: never, options: never): unknown;
}

/** The options of {@link protobuf}. */
export interface ProtobufOptions {
  /** The text of `.proto` files, whose types can then be given by name. Pass what they import too. Default: none. */
  proto?: string | readonly string[];
  /** What is written. `application/protobuf` and `application/x-protobuf` are always read. Default: the first. */
  contentType?: string;
}

const contentTypes = ["application/protobuf", "application/x-protobuf"] as const;

/**
 * Protocol Buffers. It needs the package `protobufjs`. Handlers get plain objects with defaults filled in. Field names
 * are in camel case, enums are numbers, and 64-bit integers are `Long`s.
 *
 * A payload that does not fit its type fails the publish with `INVALID_PAYLOAD`. Fields that the type lacks are left
 * out. A receiver with a codec still reads JSON, so deploy receivers first.
 */
export function protobuf(types: SchemasByKey<ProtobufType | string>, options: ProtobufOptions = {}): Codec {
  const { proto, contentType = contentTypes[0] } = check.options("protobuf's options", options, optionNames);
  const root = proto === undefined ? undefined : compiled("The proto text", () => parse([proto].flat()));
  const typeFor = schemaFinder("Protobuf", types, (type): ProtobufType => {
    if (typeof type !== "string") return checkType(type);
    if (!root) throw new Error(`${quote(type)} is a name. Pass the text that defines it as the proto option`);
    return root.lookupType(type);
  });
  return {
    contentType: check.shortString("contentType", contentType),
    aliases: contentTypes,
    encode(payload, context): Uint8Array {
      const type = typeFor(context);
      // The library would write a value of the wrong type as zero.
      const problem = Array.isArray(payload) ? "object expected" : type.verify(payload as never);
      if (problem) throw new Error(problem);
      return type.encode(payload as never).finish();
    },
    decode(body, context): unknown {
      const type = typeFor(context);
      // Copied, since fields of bytes are views, and a handler that changes one must not change what a retry sends.
      return type.toObject(type.decode(Buffer.from(body)) as never, { defaults: true } as never);
    },
  };
}

function parse(sources: readonly string[]): Protobufjs.Root {
  const library = requirePeer<typeof Protobufjs>("protobufjs", "protobuf", loadProtobufjs);
  const root = new library.Root();
  for (const source of sources) {
    // An editor on Windows may have put a byte order mark first.
    const { imports = [] } = library.parse(check.text("proto", source).replace(/^\uFEFF/, ""), root);
    for (const file of imports) {
      const wellKnown = library.common.get(file)?.nested;
      if (wellKnown) root.addJSON(wellKnown);
    }
  }
  root.resolveAll();
  return root;
}

function checkType(type: ProtobufType): ProtobufType {
  const methods = ["verify", "encode", "decode", "toObject"] as const;
  if (methods.every((name) => typeof type?.[name] === "function")) return type;
  throw new Error(`${show(type)} is neither a name nor a protobufjs type with ${methods.join(", ")}`);
}
