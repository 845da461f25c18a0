import { Amqp10Reader } from "./amqp10-reader.js";

/** The `type` property by which RabbitMQ marks a body that is still in AMQP 1.0's encoding. */
export const amqp10Type = "amqp-1.0";

/** A body without AMQP 1.0's framing. `data` is from data sections, and the other forms say what value it was. */
export interface Amqp10Body {
  readonly form: "data" | "binary" | "text" | "json";
  readonly body: Uint8Array;
}

type Section = "data" | "sequence" | "value" | "footer";

/** By descriptor, as JSON: a section has a number and a name, and a sender may write either. */
const sections = new Map<string, Section>([
  [String(0x75), "data"],
  [String(0x76), "sequence"],
  [String(0x77), "value"],
  [String(0x78), "footer"],
  ['"amqp:data:binary"', "data"],
  ['"amqp:amqp-sequence:list"', "sequence"],
  ['"amqp:amqp-value:*"', "value"],
  ['"amqp:footer:map"', "footer"],
]);

/** Takes the content out of a body's sections. Throws an error that says what is wrong with them. */
export function readAmqp10Body(encoded: Uint8Array, maxBytes: number): Amqp10Body {
  const reader = new Amqp10Reader(encoded, maxBytes);
  let kind: Section | undefined;
  let value: Amqp10Body | undefined;
  let data: Buffer | undefined;
  let dataLength = 0;
  let items = "";
  while (!reader.isAtEnd) {
    const section = sections.get(reader.descriptor());
    if (section === undefined) throw new Error("it has a section that is no part of a body");
    if (section === "footer") {
      reader.json();
      continue;
    }
    if (value || section !== (kind ?? section)) throw new Error("it has several values, or sections of several kinds");
    kind = section;
    if (section === "value") value = valueIn(reader);
    else if (section === "sequence") items += itemsIn(reader);
    else {
      data ??= Buffer.alloc(encoded.length);
      dataLength += dataIn(reader).copy(data, dataLength);
    }
  }
  if (kind === "sequence") return { form: "json", body: Buffer.from(`[${items.slice(1)}]`) };
  return value ?? { form: "data", body: data?.subarray(0, dataLength) ?? Buffer.alloc(0) };
}

function valueIn(reader: Amqp10Reader): Amqp10Body {
  const binary = reader.binary();
  if (binary) return { form: "binary", body: binary };
  const text = reader.text();
  return text ? { form: "text", body: text } : { form: "json", body: Buffer.from(reader.json()) };
}

/** A list's items as JSON, each after a comma. */
function itemsIn(reader: Amqp10Reader): string {
  const list = reader.json();
  if (list[0] !== "[") throw new Error("an amqp-sequence section holds no list");
  return list === "[]" ? "" : `,${list.slice(1, -1)}`;
}

function dataIn(reader: Amqp10Reader): Buffer {
  const data = reader.binary();
  if (!data) throw new Error("a data section holds no binary");
  return data;
}
