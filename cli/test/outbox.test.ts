import { migrationSql } from "hopline/postgres";
import { describe, it } from "vitest";
import { freePort } from "../../tck/broker/throwaway/free-port.js";
import { ownSchema } from "../../test/postgres.js";
import { hopline } from "./hopline.js";

async function filled(finished) {
  const db = await ownSchema({ finished });
  const insert = `insert into @.hopline_outbox (service, set_aside, error, created_at, destination, message, body)
    values ($1, $2::text is not null, $2, now() - interval '1 minute', '{"queue":"jobs"}', $3, 'body')`;
  for (const [service, error] of [
    ["billing", "No \u001b[2J queue"],
    ["billing", "Too large"],
    ["billing", null],
    ["o'shop", "Refused"],
  ]) {
    await db.query(insert, [service, error, JSON.stringify({ id: "a\nb", routingKey: "Mail.Send" })]);
  }
  return { db, outbox: (...args) => hopline(["outbox", ...args, "--schema", db.schema]) };
}

describe.concurrent("hopline outbox", () => {
  it("counts each service's rows, and lists those set aside as harmless text", async ({ expect, onTestFinished }) => {
    const { outbox } = await filled(onTestFinished);
    expect((await outbox()).stdout).toMatch(
      /^billing: 1 waiting, the first for \d\d+\.\d s; 2 set aside\no'shop: 0 waiting; 1 set aside\n$/,
    );
    expect(JSON.parse((await outbox("status", "--json", "--service", "o'shop")).stdout)).toEqual({
      services: [{ service: "o'shop", waiting: 0, oldestAgeMs: 0, setAside: 1 }],
    });
    expect(await outbox("list", "-n", "1")).toEqual({
      code: 0,
      stdout: expect.stringMatching(
        /^1 {2}"Mail.Send" from billing to "jobs"\n {2}id a\\u000ab, written \S+Z, 4 bytes\n {2}No \\u001b\[2J queue\n$/,
      ),
      stderr: "More rows are set aside. Raise --limit to see them.\n",
    });
  });

  it("retries and discards only what is named and set aside", async ({ expect, onTestFinished }) => {
    const { db, outbox } = await filled(onTestFinished);
    expect(await outbox("retry", "--all", "--service", "o'shop")).toMatchObject({
      code: 0,
      stdout: "1 row will be tried again.\n",
    });
    expect(await outbox("discard", "1")).toMatchObject({ code: 2, stderr: expect.stringContaining("Pass --yes") });
    expect(await outbox("discard", "--yes", "2", "3")).toEqual({
      code: 1,
      stdout: "1 row deleted.\n",
      stderr: "hopline: 1 of the named rows is not set aside.\n",
    });
    const rows = await db.query("select position, set_aside from @.hopline_outbox order by position");
    expect(rows.map(Object.values)).toEqual([
      ["1", true],
      ["3", false],
      ["4", false],
    ]);
  });

  it("prints the SQL without a database", async ({ expect }) => {
    const { stdout } = await hopline(["outbox", "sql", "--schema", "bus"], { env: { DATABASE_URL: "" } });
    expect(stdout).toBe(migrationSql({ schema: "bus" }));
  });

  it.for([
    [["retry"], 2, "either the numbers of some rows, or --all"],
    [["discard", "1; drop"], 2, "It must be a row's number"],
    [["list", "--table", "a b"], 2, "at most 55 letters"],
    [["status", "--database-url", "ann:s3cret@db"], 2, "must start with postgres://"],
    [["status", "--table", "absent"], 1, 'The table "absent" does not exist'],
  ])("refuses %j", async ([args, code, said], { expect }) => {
    expect(await hopline(["outbox", ...args])).toEqual({ code, stdout: "", stderr: expect.stringContaining(said) });
  });

  it("says when the database is down", async ({ expect }) => {
    const env = { DATABASE_URL: `postgres://ann:s3cret@127.0.0.1:${await freePort()}/shop` };
    expect(await hopline(["outbox"], { env })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^(?!.*s3cret).*out of reach: .*ECONNREFUSED/),
    });
  });
});
