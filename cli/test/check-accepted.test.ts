import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, it } from "vitest";
import { consumes, object, publishes, service } from "../../spec/test/topologies.js";
import { hopline, scratchFolders } from "./hopline.js";

const folderOf = scratchFolders();
const order = (statuses, currencies = ["EUR"]) => ({
  schema: object({ status: { enum: statuses }, currency: { enum: currencies } }),
});
const billing = service("billing", consumes("Order.Created", order(["new"])));
const orders = (...more) =>
  service("orders", publishes("Order.Created", order(["new", "void"])), publishes("Unheard"), ...more);
const folderWith = (files) => folderOf({ "system/all.json": [orders(), billing], ...files });
const check = (cwd, ...flags) => hopline(["check", "system", ...flags], { cwd });
const report = async (cwd, ...flags) => {
  const { code, stdout } = await check(cwd, "--json", ...flags);
  return { code, ...JSON.parse(stdout) };
};

describe.concurrent("hopline check", () => {
  it("gives a schema finding's field and example, and passes", async ({ expect }) => {
    const refused = { code: "schema-partly-refused", field: "status", example: { status: "void", currency: "EUR" } };
    expect(await report(folderWith())).toMatchObject({ code: 0, findings: [{ code: "unconsumed-event" }, refused] });
  });

  it("leaves out ignored codes, and counts them", async ({ expect }) => {
    expect(
      await check(
        folderWith(),
        "--strict",
        "--ignore",
        "unconsumed-event, unread-queue",
        "--ignore",
        "schema-partly-refused",
      ),
    ).toMatchObject({
      code: 0,
      stdout: "2 services checked: nothing to report (2 ignored)\n",
    });
  });

  it("makes errors of chosen codes", async ({ expect }) => {
    const findings = [{ severity: "warning" }, { severity: "error" }];
    expect(await report(folderWith(), "--error", "schema-partly-refused")).toMatchObject({
      code: 1,
      errors: 1,
      warnings: 1,
      findings,
    });
  });

  it("accepts today's findings, and still fails on a new one with the same code", async ({ expect }) => {
    const cwd = folderWith();
    const flags = ["--strict", "--accepted", "accepted.json"];
    expect(await check(cwd, ...flags, "--update-accepted")).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("accepted 2 new"),
    });
    expect(await check(cwd, ...flags)).toMatchObject({ code: 0, stdout: expect.stringContaining("(2 accepted)") });

    const changed = service(
      "orders",
      publishes("Also.Unheard"),
      publishes("Unheard"),
      publishes("Order.Created", order(["new", "void"], ["EUR", "SEK"])),
    );
    writeFileSync(join(cwd, "system/all.json"), JSON.stringify([billing, changed]));
    const findings = [{ field: "currency" }, { endpoint: { routingKey: "Also.Unheard" } }];
    expect(await report(cwd, ...flags)).toMatchObject({ code: 1, accepted: 2, findings });
  });

  it("takes wide entries, names unused ones, and keeps reasons in an update", async ({ expect }) => {
    const wide = { code: "unconsumed-event", service: "orders", reason: "Read by a partner" };
    const gone = { code: "unread-queue", queue: "jobs\n::error::x" };
    const cwd = folderWith({
      "ok.json": Buffer.from(`\ufeff${JSON.stringify({ accepted: [gone, wide] })}`, "utf16le"),
    });
    const flags = ["--accepted", "ok.json", "--ignore", "unconsumed-event"];
    expect(await report(cwd, ...flags)).toMatchObject({ accepted: 1, warnings: 1, unusedAccepted: [gone] });
    expect((await check(cwd, ...flags, "-f", "github")).stdout.match(/^::\w+/gm)).toEqual(["::warning", "::notice"]);

    await check(cwd, ...flags, "--update-accepted");
    const added = {
      code: "schema-partly-refused",
      service: "billing",
      exchange: "events.topic.exchange",
      routingKey: "Order.Created",
      sender: "orders",
      field: "status",
    };
    expect(JSON.parse(readFileSync(join(cwd, "ok.json"), "utf8"))).toEqual({
      formatVersion: 1,
      accepted: [wide, added],
    });
  });

  it.for([
    [["--ignore", "unconsumed-events"], {}, 'Did you mean "unconsumed-event"?'],
    [["--error", "nonsense"], {}, "Choose from empty-service-name"],
    [["--error", "unread-queue", "--ignore", "unread-queue"], {}, "both --ignore and --error"],
    [["--accepted", "a.json", "--accepted", "b.json"], {}, "Give this option once"],
    [["--update-accepted"], {}, "needs --accepted"],
    [["--accepted", "gone.json"], {}, "gone.json: no such file. Add --update-accepted"],
    [["--accepted", "system/a.json", "--update-accepted"], {}, "would be read as a topology"],
    [["--accepted", "a.json", "--update-accepted"], [], "$.accepted must be a list"],
    [["--accepted", "a.json"], { formatVersion: 2, accepted: [] }, "$.formatVersion must be 1"],
    [["--accepted", "a.json"], { accepted: [{ service: "orders" }] }, '$.accepted[0] must be an object with a "code"'],
    [
      ["--accepted", "a.json"],
      { accepted: [{ code: "unread-queue", routing_key: "A" }] },
      'Did you mean "routingKey"?',
    ],
    [
      ["--accepted", "a.json"],
      { accepted: [{ code: "unread-queue", queue: null }] },
      "$.accepted[0].queue must be a string",
    ],
  ])("refuses %j with the file %j", async ([flags, file, said], { expect }) => {
    expect(await check(folderWith({ "a.json": file }), ...flags)).toEqual({
      code: 2,
      stdout: "",
      stderr: expect.stringContaining(said),
    });
  });
});
