import fc from "fast-check";
import rhea from "rhea";
import { expect, it } from "vitest";
import { readAmqp10Body } from "../amqp10-body.js";

const { types, message } = rhea;
const seeded = { seed: 12, numRuns: 500 };
const maxBytes = 2 ** 20;
const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");

/** The body sections alone, as RabbitMQ passes them on. */
const sectionsOf = (body) => message.encode({ body }).subarray(message.encode({ body: null }).length - 4);
const textOf = (encoded) => String(readAmqp10Body(encoded, maxBytes).body);

/** Each arbitrary gives a value for rhea to encode, and what it should read as. */
const as = (arbitrary, wrap, expected = (value) => value) => arbitrary.map((value) => [wrap(value), expected(value)]);
const bits = (count, min = -(2 ** (count - 1))) => fc.integer({ min, max: min + 2 ** count - 1 });
const text = fc.oneof(fc.string({ unit: "binary" }), fc.string({ minLength: 256, maxLength: 300 }));
const bytes = fc.uint8Array({ maxLength: 300, size: "max" }).map((each) => Buffer.from(each));
const finite = { noNaN: true, noDefaultInfinity: true };
const dates = fc.date({ min: new Date("0001-01-01"), max: new Date("9999-12-31"), noInvalidDate: true });
const unzip = (pairs, side) => pairs.map((pair) => pair[side]);

const scalar = fc.oneof(
  as(fc.constant(null), types.wrap),
  as(fc.boolean(), types.wrap_boolean),
  as(bits(8), types.wrap_byte),
  as(bits(8, 0), types.wrap_ubyte),
  as(bits(16), types.wrap_short),
  as(bits(16, 0), types.wrap_ushort),
  as(bits(32), types.wrap_int),
  as(bits(32, 0), types.wrap_uint),
  as(fc.maxSafeInteger(), types.wrap_long),
  as(fc.maxSafeNat(), types.wrap_ulong),
  as(fc.float(finite), types.wrap_float, (value) => value + 0),
  as(fc.double(finite), types.wrap_double, (value) => value + 0),
  as(fc.integer({ min: 0, max: 0x10ffff }), types.wrap_char, String.fromCodePoint),
  as(text, types.wrap_string),
  as(fc.string(), types.wrap_symbol),
  as(bytes, types.wrap_binary, (value) => value.toString("base64")),
  as(fc.uuid(), (value) => types.wrap_uuid(hex(value.replaceAll("-", "")))),
  as(
    dates,
    (value) => types.wrap_timestamp(value.getTime()),
    (value) => value.toISOString(),
  ),
);

const { value } = fc.letrec((tie) => ({
  value: fc.oneof({ maxDepth: 4 }, scalar, tie("list"), tie("map"), tie("array"), tie("described")),
  list: fc.array(tie("value"), { maxLength: 4 }).map((items) => [types.wrap_list(unzip(items, 0)), unzip(items, 1)]),
  map: fc
    .array(fc.tuple(text, tie("value")), { maxLength: 4 })
    .map((entries) => [
      types.Map32(entries.flatMap(([key, [typed]]) => [types.wrap_string(key), typed])),
      Object.fromEntries(entries.map(([key, [, expected]]) => [key, expected])),
    ]),
  array: fc.oneof(
    as(fc.array(bits(32)), (items) => types.wrap_array(items, 0x71)),
    as(fc.array(text), (items) => types.wrap_array(items, 0xb1)),
  ),
  described: as(text, (each) => types.wrap_described(each, "com.example:name")),
}));

it("reads every value that rhea writes", () => {
  const property = fc.property(value, ([typed, expected]) => {
    expect(JSON.parse(textOf(sectionsOf([typed])))).toEqual([expected]);
  });
  fc.assert(property, seeded);
});

it("joins data sections, and the lists of amqp-sequence sections", () => {
  const several = (each) => fc.array(each, { minLength: 1, maxLength: 4 });
  const property = fc.property(several(bytes), several(fc.array(bits(32))), (data, lists) => {
    const read = readAmqp10Body(sectionsOf(message.data_sections(data)), maxBytes);
    expect(read).toEqual({ form: "data", body: Buffer.concat(data) });
    expect(JSON.parse(textOf(sectionsOf(message.sequence_sections(lists))))).toEqual(lists.flat());
  });
  fc.assert(property, { ...seeded, numRuns: 100 });
});

it("refuses a value that is cut short, and reads a damaged one as JSON or not at all", () => {
  const property = fc.property(value, fc.nat(), bits(8, 0), ([typed], place, byte) => {
    const encoded = sectionsOf([typed]);
    expect(() => textOf(encoded.subarray(0, 1 + (place % (encoded.length - 1))))).toThrow("ends in the middle");
    encoded[4 + (place % (encoded.length - 4))] = byte;
    let json = "null";
    try {
      json = textOf(encoded);
    } catch (error) {
      expect(error.code).not.toBe("ERR_OUT_OF_RANGE");
    }
    expect(() => JSON.parse(json)).not.toThrow();
  });
  fc.assert(property, seeded);
});

it.for([
  ["all of a long's digits", "005377 80 ffffffffffffffff", "18446744073709551615"],
  ["NaN as JSON would", "005377 72 7fc00000", "null"],
  ["short maps and lists, and keys that are not text", "005377 c1 07 02 5407 c0020141", '{"7":[true]}'],
  ["an array of nulls", "005377 e0 02 03 40", "[null,null,null]"],
  ["an array of a described type", "005377 e0 07 02 005301 56 0100", "[true,false]"],
  ["a long descriptor", "00 80 0000000000000077 43", "0"],
  ["a section by its name", `00 a3 11 ${Buffer.from("amqp:amqp-value:*").toString("hex")} 42`, "false"],
  ["past a footer", "005377 41 005378 c10100", "true"],
  ["no section as no data", "", ""],
])("reads %s", ([, encoded, expected]) => {
  expect(textOf(hex(encoded))).toBe(expected);
});

it.for([
  ["7b7d", "no section begins at byte 0"],
  ["005373 45", "no part of a body"],
  ["005377 40 005377 40", "several values"],
  ["005375 a000 005376 45", "several kinds"],
  ["005375 a100", "holds no binary"],
  ["005376 40", "holds no list"],
  ["005377 ff", "0xff is no type"],
  ["005377 b0 ffffffff 00", "ends in the middle"],
  ["005377 d0 ffffffff ffffffff 40", "ends in the middle"],
  ["005377 f0 00000005 ffffffff 40", "far more values than it has bytes"],
  ["005377 c0 03 01 40", "not of the size"],
  ["005377 c1 02 01 40", "a key without a value"],
  ["005377 c1 03 02 45 40", "as a key"],
  ["005377 c0 04 01 a101ff", "not valid"],
  ["005377 74 00000000", "decimal"],
  ["005377 83 7fffffffffffffff", "timestamp"],
  ["005377 73 ffffffff", "code point"],
])("refuses %s: %s", ([encoded, cause]) => {
  expect(() => textOf(hex(encoded))).toThrow(cause);
});

it.for(["c0ff01", "00", "e0ff01"])("refuses endless nesting by %s", (level) => {
  expect(() => textOf(hex(`005377${level.repeat(100_000)}`))).toThrow("nested more than 100 deep");
});

it("makes no more JSON than it may", () => {
  const encoded = sectionsOf(Array(1000).fill(false));
  expect(readAmqp10Body(encoded, 6001).body).toHaveLength(6001);
  expect(() => readAmqp10Body(encoded, 6000)).toThrow("over maxMessageBytes (6000)");
});
