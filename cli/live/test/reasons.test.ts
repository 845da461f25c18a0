import { expect, it } from "vitest";
import { needsLook, Selector } from "../dead/selection.js";

it.for(["headers-too-large", "no-id", "committed-early"])("knows %s as one of hopline's reasons", (reason) => {
  expect(needsLook({ reason: [reason] })).toBe(false);
  const misspelt = new Selector({ reason: [`${reason}s`] }, "starts");
  expect(() => misspelt.checkReasons()).toThrow(`Did you mean "${reason}"?`);
});
