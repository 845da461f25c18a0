import { deflateSync, gzipSync } from "node:zlib";
import { expect, it } from "vitest";
import { contentOf } from "../content.js";

const json = Buffer.from('"ë"');

it.for([
  ["gzip, UTF-8", gzipSync(json), {}],
  ["deflate:ISO-8859-1", deflateSync(Buffer.from('"ë"', "latin1")), {}],
  ["UTF-16", Buffer.from('\uFEFF"ë"', "utf16le").swap16(), {}],
  ["utf-8", deflateSync(json), { compression: "application/x-gzip" }],
])("shows what Spring AMQP or kombu has encoded as %s", ([contentEncoding, body, headers]) => {
  expect(contentOf({ body, contentType: "application/json", contentEncoding, headers })).toMatchObject({ value: "ë" });
});
