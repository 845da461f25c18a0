/*
 * `instanceof` knows the classes of one realm. Jest runs a test and its imports in a realm of their own, while what
 * Node.js makes, as in `structuredClone` or `fs`, belongs to another.
 */

/** Whether the value is a `Uint8Array` or a `Buffer`, of any realm. */
export function isBytes(value: unknown): value is Uint8Array {
  return ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === "Uint8Array";
}

/** Whether the value is a `Date`, of any realm. It may be an invalid one. */
export function isDate(value: unknown): value is Date {
  if (Object.prototype.toString.call(value) !== "[object Date]") return false;
  try {
    // Any object can claim that tag, but only a date has a time.
    Date.prototype.getTime.call(value);
    return true;
  } catch {
    return false;
  }
}
