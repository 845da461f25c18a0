import { install } from "./debian.mjs";
import { say } from "./shell.mjs";

// Imported late, because they exist only once the checkout is built.
const kit = () => import("../dist/tck/index.js");
const programs = () => import("../dist/tck/database/programs.js");

/** Sees to it that a throwaway PostgreSQL can run here, and installs one if that is what it takes. */
export async function providePostgres() {
  const { findPostgres } = await programs();
  const source = (await findPostgres()) ?? ((await install(["postgresql"])) && (await findPostgres()));
  if (!source) throw new Error("no PostgreSQL to run on. Install it, or Docker with its Compose plugin.");
  return source;
}

/** Calls `work` with the variable that leads to a PostgreSQL: the one in DATABASE_URL, or else a throwaway one. */
export async function withDatabase(work) {
  const { DATABASE_URL } = process.env;
  if (DATABASE_URL) {
    await providePostgres().catch(({ message }) =>
      say(`tests that start a database of their own will fail: ${message}`),
    );
    return work({ DATABASE_URL });
  }
  const source = await providePostgres();
  say(`starting a throwaway PostgreSQL, from ${source.programs ?? "Docker"}`);
  const postgres = await (await kit()).startPostgres({ settings: { fsync: "off", max_connections: 300 } });
  try {
    return await work({ DATABASE_URL: postgres.url });
  } finally {
    await postgres.stop();
  }
}
