export { type AvroOptions, type AvroSchema, avro } from "./avro.js";
export { type BrotliOptions, brotli, type CompressionOptions, type GzipOptions, gzip } from "./compression.js";
export { type EncryptOptions, encrypt } from "./encrypt.js";
export { type ProtobufOptions, type ProtobufType, protobuf } from "./protobuf.js";
export type { RequestSchemas, SchemasByKey } from "./schemas.js";
