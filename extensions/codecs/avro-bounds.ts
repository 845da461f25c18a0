import type { Type } from "avsc";

/** What avsc's types tell of their parts. Each kind has only its own. */
interface Shape {
  readonly typeName: string;
  readonly fields: readonly { readonly type: Shape }[];
  readonly types: readonly Shape[];
  readonly itemsType: Shape;
  readonly valuesType: Shape;
  readonly underlyingType?: Shape;
  readonly size: number;
}

/** Items such as `null` take no bytes, so the body's length does not bound them. */
const spareItems = 65_536;

/**
 * Throws unless the body holds all that it announces. avsc believes the count of an array and looks for the body's end
 * only afterwards, so six bytes could make it fill the heap.
 */
export function checkBounds(type: Type, body: Uint8Array): void {
  let at = 0;
  let itemsLeft = body.length + spareItems;

  const skip = (bytes: number): void => {
    at += bytes;
    if (!(bytes >= 0 && at <= body.length)) throw new Error("it ends before its value does");
  };
  const long = (): number => {
    let zigzag = 0;
    for (let weight = 1; weight < 2 ** 70; weight *= 128) {
      skip(1);
      const byte = body[at - 1] as number;
      zigzag += (byte & 127) * weight;
      if (byte < 128) return zigzag % 2 ? -(zigzag + 1) / 2 : zigzag / 2;
    }
    throw new Error("a number in it is too long");
  };
  const blocks = (item: Shape, isMap: boolean): void => {
    for (let count = long(); count !== 0; count = long()) {
      // A negative count is followed by the block's size, which a reader that drops the field jumps by.
      const end = count < 0 ? long() + at : undefined;
      itemsLeft -= Math.abs(count);
      if (itemsLeft < 0) throw new Error("it announces more items than it can hold");
      for (let left = Math.abs(count); left > 0; left--) {
        if (isMap) skip(long());
        walk(item);
      }
      if (end !== undefined && end !== at) throw new Error("a block in it is not of the size that it announces");
    }
  };
  const walk = (shape: Shape | undefined): void => {
    if (!shape) throw new Error("it picks a branch that its union lacks");
    const { typeName, underlyingType } = shape;
    if (underlyingType) walk(underlyingType);
    else if (typeName === "record" || typeName === "error") for (const field of shape.fields) walk(field.type);
    else if (typeName.startsWith("union")) walk(shape.types[long()]);
    else if (typeName === "array") blocks(shape.itemsType, false);
    else if (typeName === "map") blocks(shape.valuesType, true);
    else if (typeName === "string" || typeName === "bytes") skip(long());
    else if (typeName === "fixed") skip(shape.size);
    else if (typeName in widths) skip(widths[typeName] as number);
    else long();
  };
  walk(type as unknown as Shape);
}

const widths: Readonly<Record<string, number>> = { null: 0, boolean: 1, float: 4, double: 8 };
