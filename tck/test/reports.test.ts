import fc from "fast-check";
import {
  junitReport,
  type KitReport,
  markdownReport,
  progressLine,
  requirements,
  type Status,
  textReport,
} from "hopline/tck";
import { Lexer, type Tokens } from "marked";
import { SaxesParser } from "saxes";
import { expect, it } from "vitest";
import { summarise } from "../reports/report.js";

const awkward = fc.constantFrom(
  "<b>",
  "]]>",
  "&amp;",
  '"',
  "|",
  "\\",
  "```",
  "\n",
  "\n# ",
  "\r",
  "\v",
  "\f",
  "\u0085",
  "\u2028",
  "\u2029",
  "[a](b)",
  "\0",
  "\ud800",
  "é",
  "*",
);
const text = fc.array(fc.oneof(awkward, fc.string()), { maxLength: 6 }).map((parts) => `x${parts.join("")}x`);
const status = fc.constantFrom<Status>("passed", "failed", "warned", "not-run");
const report = fc.array(fc.tuple(status, text), { minLength: 1, maxLength: 5 }).map((outcomes): KitReport => {
  const scenarios = outcomes.map(([status, words]) => ({
    name: words,
    level: "core" as const,
    requirement: requirements[0],
    status,
    durationMs: 1,
    ...(status === "not-run" && { reason: words }),
    ...((status === "failed" || status === "warned") && {
      failure: { phase: "probes" as const, subject: words, expected: words, actual: words, log: [words] },
    }),
  }));
  const run = { capabilities: [], brokerVersion: "4", seed: 1, startedAt: "2025-01-01T00:00:00Z", durationMs: 1 };
  return { adapter: outcomes[0][1], ...run, ...summarise(scenarios), scenarios };
});

it("writes well-formed JUnit in which only a pass reads as one, whatever an adapter says", () => {
  fc.assert(
    fc.property(report, (one) => {
      const cases: string[] = [];
      const parser = new SaxesParser();
      parser.on("opentag", ({ name }) => {
        if (name === "testcase") cases.push("passed");
        if (name === "failure" || name === "skipped") cases[cases.length - 1] = name;
      });
      parser.write(junitReport(one)).close();
      const shown = { passed: "passed", failed: "failure", warned: "skipped", "not-run": "skipped" };
      expect(cases).toEqual(one.scenarios.map(({ status }) => shown[status]));
    }),
    { seed: 1 },
  );
});

it("writes Markdown whose structure no text can change", () => {
  fc.assert(
    fc.property(report, (one) => {
      const tokens = Lexer.lex(markdownReport(one));
      const failures = one.scenarios.filter(({ failure }) => failure).length;
      const count = (type: string) => tokens.filter((token) => token.type === type).length;
      expect([count("code"), count("heading"), count("html")]).toEqual([failures, 2 + (failures && failures + 1), 0]);

      const { rows } = tokens.find(({ type }) => type === "table") as Tokens.Table;
      expect(rows.map(([, , result]) => /^\W*(passed|failed|warned|not run)/.exec(result.text)?.[1])).toEqual(
        one.scenarios.map(({ status }) => status.replace("-", " ")),
      );
      const inline = rows.flatMap(([, name]) => name.tokens.map(({ type }) => type));
      expect(inline.filter((type) => type !== "text" && type !== "escape")).toEqual([]);
    }),
    { seed: 1 },
  );
});

it("keeps a scenario's name on its line in every report, whatever it holds", () => {
  const progress = (one: KitReport) => one.scenarios.map((result) => progressLine(result, 1, 1)).join("\n");
  const lineCount = (text: string) => text.split(/[\n\r\v\f\u0085\u2028\u2029]/).length;
  const worded = (one: KitReport, words: string): KitReport => ({
    ...one,
    adapter: words,
    scenarios: one.scenarios.map((result) => ({
      ...result,
      name: words,
      known: { reason: words },
      reason: result.reason && words,
      failure: result.failure && { ...result.failure, subject: words },
    })),
  });
  fc.assert(
    fc.property(report, text, (one, words) => {
      for (const render of [progress, textReport, markdownReport, junitReport]) {
        expect(lineCount(render(worded(one, words)))).toBe(lineCount(render(worded(one, "x"))));
      }
    }),
    { seed: 1 },
  );
});
