import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, renameSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, join } from "node:path";
import { capture, inTemporaryFolder, say, step, succeeds } from "./shell.mjs";

/** Each Debian package that the tests need, with a command that succeeds where it, or its like, is installed. */
const testPackages = {
  chromium: ["sh", "-c", 'test -x "$CHROMIUM_PATH" || command -v chromium || command -v google-chrome'],
  "golang-go": ["go", "version"],
  pgbouncer: ["sh", "-c", "command -v pgbouncer || test -x /usr/sbin/pgbouncer"],
  "python3-celery": ["/usr/bin/python3", "-c", "import celery"],
  "python3-kombu": ["/usr/bin/python3", "-c", "import kombu"],
  "python3-pika": ["/usr/bin/python3", "-c", "import pika"],
};

const asRoot = process.getuid?.() === 0 ? [] : ["sudo", "--non-interactive"];
const aptGetAsRoot = [...asRoot, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"];
const aptGet = (...args) => step(aptGetAsRoot[0], [...aptGetAsRoot.slice(1), ...args]);

export async function installTestPackages() {
  const missing = Object.keys(testPackages).filter((name) => !succeeds(...testPackages[name]));
  if (missing.length > 0 && !(await install(missing))) {
    say(`some tests will fail until you install what Debian calls ${missing.join(", ")}.`);
  }
  await providePrometheus().catch((error) =>
    say(`some tests will fail until prometheus and promtool are on the PATH. ${error.message}`),
  );
}

/**
 * Puts Debian's prometheus and promtool on this process's PATH, unless they are there. The package is only unpacked,
 * into hopline's cache: installing it would start a service that listens on every address.
 */
async function providePrometheus() {
  const programs = ["prometheus", "promtool"];
  if (programs.every((program) => succeeds(program, "--version"))) return;
  const cache = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "hopline");
  const folder = join(cache, "prometheus");
  if (!existsSync(folder)) {
    if (!debianVersionOf("prometheus")) await aptGet("update");
    // Debian 12 has both programs in one package.
    const packages = programs.filter((name) => name === "prometheus" || debianVersionOf(name));
    say(`unpacking Debian's ${packages.join(" and ")} into ${folder}`);
    mkdirSync(cache, { recursive: true });
    await inTemporaryFolder(async (cwd) => {
      await capture("apt-get", ["-qq", "download", ...packages], { cwd });
      for (const file of readdirSync(cwd)) await capture("dpkg-deb", ["--extract", file, "files"], { cwd });
      renameSync(join(cwd, "files/usr/bin"), folder);
    }, cache);
  }
  process.env.PATH += delimiter + folder;
}

/** The version of a package that apt would install, or "" if it knows of none. */
export function debianVersionOf(name) {
  const { stdout } = spawnSync("apt-cache", ["show", "--no-all-versions", name], { encoding: "utf8" });
  return /^Version: (?:\d+:)?(\S+)/m.exec(stdout ?? "")?.[1] ?? "";
}

/** Says so and installs, where there is apt and the right to use it without a password. Tells whether it did. */
export async function install(packages) {
  if (!succeeds("apt-get", "--version") || !succeeds(...aptGetAsRoot, "--version")) return false;
  say(`installing ${packages.join(", ")} with apt-get`);
  try {
    // One unreachable source fails the update, though the others may well have the packages.
    await aptGet("update").catch((error) => say(error.message));
    await aptGet("install", "--yes", "--no-install-recommends", ...packages);
    return true;
  } catch (error) {
    say(error.message);
    return false;
  }
}
