import fc from "fast-check";
import { junitReport, type KitReport, markdownReport, progressLine, requirements, textReport } from "hopline/tck";
import { describe, expect, it } from "vitest";
import { failuresOf } from "../reports/report.js";
import { verdictsOn } from "../reports/verdict.js";
import { runPlain } from "./rig.js";

// Some failures are a wait that runs out, and the deliveries beside them must still come in time on a busy machine.
const WAIT_MS = 6_000;

const found = ({ scenarios }: KitReport) =>
  scenarios.flatMap(failuresOf).map(({ phase, subject, blame }) => `${blame} in ${phase}: ${subject}`);

describe.concurrent("the kit", () => {
  it("tells a transport with the ways of gomessaging's own that it conforms, in every report", async ({ expect }) => {
    const report = await runPlain(
      { filters: ["2.4", "2.5", "2.13", "3.7", "3.14", "3.17", "3.19", "4.3", "3.13"], waitMs: WAIT_MS },
      "eight hex digits",
      "no capabilities",
      "takes raw bytes",
      "ignores queueSuffix on custom streams",
      "does not read ce_",
      "no single active consumer",
    );
    const text = textReport(report);
    expect(report.verdicts, text).toMatchObject({
      gomessaging: { outcome: "conforms", broken: [], doubtful: [], unjudged: expect.arrayContaining(["3.17", "4.3"]) },
      hopline: { outcome: "does-not-conform", broken: ["3.13"], doubtful: ["2.13"] },
    });
    expect(report.passed).toBe(false);
    for (const rendered of [text, markdownReport(report), junitReport(report)]) {
      expect(rendered).toContain("gomessaging's specification: conforms, as far as tested.");
      expect(rendered).toContain("hopline's further rules: does not conform. Broken: 3.13.");
      expect(rendered).toMatch(/at fault: the adapter\. .*raw bytes/);
      expect(rendered).toMatch(/at fault: cannot tell transport from adapter\. .*queueSuffix/);
    }
    expect(junitReport(report)).toContain('<property name="verdict.hopline" value="does-not-conform"/>');
    const progress = report.scenarios.map((result) => progressLine(result, 1, 1)).join("\n");
    expect(progress).toMatch(/unparsable body \(.*; the adapter's error\)/);
    expect(progress).toMatch(/on a custom stream \(.*; cannot tell transport from adapter\)/);
  });

  it("holds no transport to a header that gomessaging's specification leaves open", async ({ expect }) => {
    const options = { filters: ["2.9", "3.1", "3.15", "4.9"], waitMs: WAIT_MS };
    const report = await runPlain(options, "names the caller in another header");
    expect(report.verdicts, textReport(report)).toMatchObject({
      gomessaging: { outcome: "conforms" },
      hopline: { broken: ["3.15"] },
    });
  });

  it("reports an ephemeral queue's arguments though its name is wrong too", async ({ expect }) => {
    const faults = ["one ephemeral queue for all replicas", "ephemeral queues have x-expires alone"];
    const report = await runPlain({ filters: ["3.14"] }, ...faults);
    expect(found(report)).toEqual([
      "transport in probes: the ephemeral queues of two replicas",
      "transport in probes: the arguments of an ephemeral queue",
    ]);
    expect(textReport(report)).toMatch(/two replicas.*arguments of an ephemeral queue/s);
  });

  it("goes on through the five phases after a failure", async ({ expect }) => {
    const faults = [
      "reports no endpoint for a consumer",
      "declares an extra exchange",
      "classic queues",
      "drops custom headers",
    ];
    expect(found(await runPlain({ filters: ["2.12"], waitMs: WAIT_MS }, ...faults))).toEqual([
      expect.stringMatching(/^unclear in topology: the endpoints of tracking/),
      expect.stringMatching(/^transport in broker: the exchanges/),
      expect.stringMatching(/^transport in broker: the queues/),
      expect.stringMatching(/^unclear in delivery: the headers at tracking/),
    ]);
  });

  it("finds a transport's fault behind an adapter's error", async ({ expect }) => {
    const report = await runPlain({ filters: ["3.17"] }, "takes raw bytes", "never acks");
    expect(found(report)).toEqual([
      "adapter in probes: the answer to received",
      expect.stringMatching(/^transport in probes: unparsable messages left/),
    ]);
    expect(report.verdicts?.gomessaging.outcome).toBe("does-not-conform");
  });

  it("does not blame the transport for deliveries that an adapter never records", async ({ expect }) => {
    const report = await runPlain({ filters: ["4.1"], waitMs: 300 }, "records nothing");
    expect(report.scenarios[0]?.failure).toMatchObject({
      blame: "unclear",
      blameReason: expect.stringContaining("recording"),
    });
    expect(report.verdicts?.gomessaging.outcome).toBe("undecided");
  });
});

it("gives a verdict from its own requirements, and holds only the transport's faults against it", () => {
  const result = fc
    .record({
      requirement: fc.constantFrom(...requirements),
      level: fc.constantFrom("core", "wire"),
      blames: fc.option(fc.array(fc.constantFrom("transport", "adapter", "unclear"), { maxLength: 2 }), { freq: 8 }),
    })
    .map(({ blames, ...rest }) => {
      const [failure, ...furtherFailures] = (blames ?? []).map((blame) => ({ blame }));
      return { ...rest, status: failure ? "failed" : blames ? "passed" : "not-run", failure, furtherFailures };
    });
  fc.assert(
    fc.property(fc.array(result, { maxLength: 5 }), (results) => {
      for (const [origin, verdict] of Object.entries(verdictsOn(results))) {
        const own = results.filter(({ requirement }) => requirement.origin === origin);
        const musts = own.filter(({ requirement }) => requirement.strength === "MUST").flatMap(failuresOf);
        expect(verdict).toEqual(verdictsOn(own)[origin]);
        expect(verdict.outcome === "does-not-conform").toBe(musts.some(({ blame }) => blame === "transport"));
        expect(verdict.outcome === "not-tested").toBe(own.every(({ status }) => status === "not-run"));
        if (musts.some(({ blame }) => blame === "unclear")) expect(verdict.outcome).not.toBe("conforms");
      }
    }),
    { seed: 1, numRuns: 500 },
  );
});

it("gives no verdict where the adapter's errors hide much", () => {
  const theirs = requirements.filter(({ origin }) => origin === "gomessaging").slice(0, 10);
  const withErrors = (count) =>
    theirs.map((requirement, index) => ({
      requirement,
      level: "wire",
      ...(index < count ? { status: "failed", failure: { blame: "adapter" } } : { status: "passed" }),
    }));
  expect([2, 3].map((count) => verdictsOn(withErrors(count)).gomessaging.outcome)).toEqual(["conforms", "undecided"]);
});
