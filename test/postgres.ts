import { chownSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { migrate } from "hopline/postgres";
import pg from "pg";
import { onTestFinished, vi } from "vitest";
import { freePort } from "../tck/broker/throwaway/free-port.js";
import { TetheredProcess, unprivileged } from "../tck/broker/throwaway/processes.js";
import { unique } from "./bus.js";

export function databaseUrl() {
  const url = process.env.DATABASE_URL;
  if (!url) throw new Error("DATABASE_URL is not set. Set it to a PostgreSQL, or run npm test, which starts one.");
  return url;
}

/** A schema for this test alone, with hopline's tables and one for `effects`, and a pool to look at them. */
export async function ownSchema({ url = databaseUrl(), migrated = true, max = 4, finished = onTestFinished } = {}) {
  const schema = unique("test").replace("-", "_");
  const pool = new pg.Pool({ connectionString: url, max }).on("error", () => {});
  await pool.query(`create schema ${schema}; create table ${schema}.effects (n serial, what text)`);
  finished(async () => {
    await pool.query(`drop schema ${schema} cascade`).catch(() => {});
    await pool.end();
  });
  if (migrated) await migrate(pool, { schema });

  /** `@` stands for the schema. */
  const query = async (text: string, values?: unknown[]) =>
    (await pool.query(text.replaceAll("@.", `${schema}.`), values)).rows;
  return {
    schema,
    pool,
    query,
    count: async (table: string, where = "true") =>
      Number((await query(`select count(*) from @.${table} where ${where}`))[0].count),
    effect: (what: unknown) => `insert into ${schema}.effects (what) values ('${what}')`,
    effects: async () => (await query("select what from @.effects order by n")).map(({ what }) => what),
    /** A transaction that the test ends, with `commit()` or `rollback()`. */
    async begin() {
      const client = new pg.Client(url).on("error", () => {});
      await client.connect();
      finished(() => client.end());
      await client.query("begin");
      return Object.assign(client, { commit: () => client.query("commit"), rollback: () => client.query("rollback") });
    },
  };
}

/** PgBouncer in transaction mode, with few server connections and without support for prepared statements. */
export async function startPgBouncer(url = databaseUrl()) {
  const { hostname, port, username, password, pathname } = new URL(url);
  const [folder, listen] = [mkdtempSync(join(tmpdir(), "hopline-pgbouncer-")), await freePort()];
  const login = `user='${decodeURIComponent(username)}'${password && ` password='${decodeURIComponent(password)}'`}`;
  const settings = `[databases]
    bounced = host=${hostname} port=${port || 5432} dbname=${pathname.slice(1) || username} ${login}
    [pgbouncer]
    listen_addr = 127.0.0.1
    listen_port = ${listen}
    unix_socket_dir =
    auth_type = scram-sha-256
    auth_file = users.txt
    pool_mode = transaction
    server_round_robin = 1
    default_pool_size = 12`;
  const secret = unique("secret");
  writeFileSync(join(folder, "users.txt"), `"tests" "${secret}"\n`);
  writeFileSync(join(folder, "pgbouncer.ini"), settings.replace(/^ +/gm, ""));
  const user = unprivileged();
  if (user) chownSync(folder, user.uid, user.gid);
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const server = new TetheredProcess({ file: "pgbouncer", args: ["pgbouncer.ini"], cwd: folder, env, ...user });
  await vi.waitUntil(() => !server.running || server.output.includes("process up"), { timeout: 20_000 });
  if (!server.running) throw new Error(`PgBouncer did not start: ${server.output}`);
  return {
    url: `postgres://tests:${secret}@127.0.0.1:${listen}/bounced`,
    async stop() {
      await server.kill();
      rmSync(folder, { recursive: true });
    },
  };
}
