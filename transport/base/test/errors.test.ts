import fc from "fast-check";
import * as hopline from "hopline";
import { expect, it, vi } from "vitest";
import { read } from "../../../test/manual.js";
import { toError, truncate } from "../thrown.js";

it("the manual lists exactly the codes that there are, and whether each is retryable", () => {
  const [union] = read("transport/base/errors.ts").split("export type ErrorCode =")[1].split(";");
  const codes = [...union.matchAll(/"(\w+)"/g)].map(([, code]) => code as hopline.ErrorCode);
  const listed = [...read("docs/errors.md").matchAll(/^\| `([A-Z_]+)` \| (\w+) /gm)];
  expect(codes).toContain("NOT_SENT");
  expect(listed.map(([, code, retryable]) => `${code} ${retryable}`).sort()).toEqual(
    codes.map((code) => `${code} ${new hopline.HoplineError(code, "").retryable ? "yes" : "no"}`).sort(),
  );
});

it("instanceof tells the classes apart, across two copies of the package too", async () => {
  vi.resetModules();
  const copy = await import("../errors.js");
  class OutOfStock extends hopline.PermanentError {}
  const classes = [hopline.HoplineError, hopline.PermanentError, hopline.RetryError, OutOfStock];
  const classesOf = (value) => classes.filter((each) => value instanceof each).map(({ name }) => name);

  expect(copy.HoplineError).not.toBe(hopline.HoplineError);
  expect(classesOf(new copy.HoplineError("CLOSED", ""))).toEqual(["HoplineError"]);
  expect(classesOf(new copy.PermanentError(""))).toEqual(["HoplineError", "PermanentError"]);
  expect(classesOf(new copy.RetryError(""))).toEqual(["HoplineError", "RetryError"]);
  expect(classesOf(new OutOfStock(""))).toEqual(["HoplineError", "PermanentError", "OutOfStock"]);
  expect([new Error(""), { code: "CLOSED" }, null, undefined, "CLOSED"].flatMap(classesOf)).toEqual([]);
});

it("anything that is thrown becomes an error with a message", () => {
  const revoked = Proxy.revocable({}, {});
  revoked.revoke();
  const thrown = fc.oneof(fc.anything({ withNullPrototype: true }), fc.constantFrom(Symbol("thrown"), 1n));
  fc.assert(
    fc.property(thrown, (value) => void expect(toError(value).message).toBeTypeOf("string")),
    { seed: 1 },
  );
  expect(toError(revoked.proxy).message).toContain("cannot be read");
});

it("text that is cut fits, and is still valid Unicode", () => {
  const property = fc.property(fc.string({ unit: "binary" }), fc.integer({ min: 1, max: 12 }), (text, maxLength) => {
    const cut = truncate(text, maxLength);
    expect(cut.length).toBeLessThanOrEqual(maxLength);
    expect(cut.isWellFormed()).toBe(true);
    expect(cut === text).toBe(text.length <= maxLength);
  });
  fc.assert(property, { seed: 1 });
});
