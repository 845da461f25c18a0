import { Connection, type Middleware } from "hopline";
import * as extension from "hopline/extension";
import { describe, expect, it } from "vitest";
import { read } from "../../test/manual.js";

const { check, errorReplyHeader, isJsonType, mustBeCalled, patternLookup, requirePeer } = extension;
const page = read("docs/extensions.md");
const section = (heading: string) => page.split(/^## /m).find((text) => text.startsWith(`${heading}\n`));
const captured = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, name]) => name).sort();

describe("the page on extensions", () => {
  it("lists exactly the exports of hopline/extension", () => {
    const types = captured(read("transport/extension.ts"), /^export (?:interface|type) (\w+)/gm);
    expect(captured(section("Exports"), /`(\w+)`/g)).toEqual([...Object.keys(extension), ...types].sort());
  });

  it("quotes the errors that its example's mistakes get", () => {
    function maxAge(options = {}): Middleware {
      check.duration("ageMs", check.options("maxAge's options", options, ["ageMs"]).ageMs ?? 60_000, 1);
      return {};
    }
    mustBeCalled(maxAge);
    const connection = new Connection({ url: "amqp://localhost", serviceName: "prices" });
    const [misspelt, mistyped, uncalled] = [...section("Middleware with options").matchAll(/ \| `(.+)` \|$/gm)].map(
      ([, message]) => expect.objectContaining({ code: "INVALID_OPTION", message }),
    );
    expect(() => maxAge({ ageMS: 5000 })).toThrow(misspelt);
    expect(() => maxAge({ ageMs: "5s" })).toThrow(mistyped);
    expect(() => connection.addEventConsumer("Price.Changed", () => {}, { use: maxAge })).toThrow(uncalled);
  });
});

describe("hopline/extension", () => {
  it("loads a peer, or says how to install it", () => {
    const error = new Error("Cannot find module 'pg'\nRequire stack:");
    expect(requirePeer("pg", "outbox", () => ({ loaded: "library" }))).toBe("library");
    expect(() => requirePeer("pg", "outbox", () => ({ error }))).toThrow(
      expect.objectContaining({
        code: "MISSING_DEPENDENCY",
        message: "outbox needs the package pg, which did not load (Cannot find module 'pg'). Run: npm install pg",
        cause: error,
      }),
    );
  });

  it("finds the value of the most specific pattern", () => {
    const find = patternLookup(Object.entries({ "Order.#": 1, "Order.*": 2, "Order.Paid": 0 }));
    expect(["Order.Paid", "Order.Sent", "Order.Line.Added", "Invoice"].map(find)).toEqual([0, 2, 1, undefined]);
  });

  it("knows JSON whatever its case and parameters", () => {
    const types = ["application/json", "Application/Problem+JSON; charset=utf-8", "text/plain; as=/json"];
    expect(types.map(isJsonType)).toEqual([true, true, false]);
  });

  it("names the header of an error reply as the wire format does", () => {
    expect(read("docs/wire-format.md")).toContain(`\`${errorReplyHeader}\``);
  });
});
