import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { pathToFileURL } from "node:url";
import { expect, it } from "vitest";

const manifest = (path, from) => JSON.parse(readFileSync(new URL(path, from), "utf8"));

it("users get exactly the amqplib that is tested, since a patch release may change its internals", () => {
  const wanted = manifest("../../../../package.json", import.meta.url).dependencies.amqplib;
  const installed = manifest("package.json", pathToFileURL(createRequire(import.meta.url).resolve("amqplib")));
  expect(wanted).toMatch(/^\d+\.\d+\.\d+$/);
  expect(installed).toMatchObject({ name: "amqplib", version: wanted });
});
