export const jsonType = "application/json";
export const bytesType = "application/octet-stream";
/** What kombu has not serialized: text if the content encoding is a character set, and otherwise bytes. */
export const kombuRawType = "application/data";
export const kombuYamlType = "application/x-yaml";

/** A content type without its parameters, in lower case. */
export function mediaTypeOf(contentType: string): string {
  if (contentType === jsonType) return contentType;
  return (contentType.split(";", 1)[0] as string).trim().toLowerCase();
}

export function charsetOf(contentType: string): string | undefined {
  return contentType === jsonType ? undefined : /;\s*charset\s*=\s*"?([^\s";]+)/i.exec(contentType)?.[1];
}

export function isJson(mediaType: string): boolean {
  return mediaType.endsWith("/json") || mediaType.endsWith("+json");
}

export function isText(mediaType: string): boolean {
  return /^text\/|[/+](xml|yaml)$|^application\/(x-www-form-urlencoded|javascript|x-ndjson)$/.test(mediaType);
}

/** Binary formats, some of whose values happen to read as JSON: the byte for 49 in MessagePack is the text `1`. */
export function isBinaryFormat(mediaType: string): boolean {
  const names = /\b(?:proto(?:buf|col-?buffers?)?|avro|msgpack|messagepack|cbor|bson|thrift|flatbuffers?|pickle)\b/;
  return names.test(mediaType) || /x-(?:python-serialize|java-serialized-object)$/.test(mediaType);
}

/** Types whose meaning is their bytes. Others, such as Protobuf, hold a value that needs a codec. */
export function isBytes(mediaType: string): boolean {
  return /^(image|audio|video|font)\/|^application\/(octet-stream|pdf|zip|gzip)$/.test(mediaType);
}
