import { spawnSync } from "node:child_process";
import { say, step, succeeds } from "./shell.mjs";

/** Each Debian package that the tests need, with a command that succeeds where it, or its like, is installed. */
const testPackages = {
  chromium: ["sh", "-c", 'test -x "$CHROMIUM_PATH" || command -v chromium || command -v google-chrome'],
  "golang-go": ["go", "version"],
  pgbouncer: ["sh", "-c", "command -v pgbouncer || test -x /usr/sbin/pgbouncer"],
  "python3-celery": ["/usr/bin/python3", "-c", "import celery"],
  "python3-kombu": ["/usr/bin/python3", "-c", "import kombu"],
  "python3-pika": ["/usr/bin/python3", "-c", "import pika"],
};

export async function installTestPackages() {
  const missing = Object.keys(testPackages).filter((name) => !succeeds(...testPackages[name]));
  if (missing.length > 0 && !(await install(missing))) {
    say(`some tests will fail until you install what Debian calls ${missing.join(", ")}.`);
  }
}

/** The version of a package that apt would install, or "" if it knows of none. */
export function debianVersionOf(name) {
  const { stdout } = spawnSync("apt-cache", ["show", "--no-all-versions", name], { encoding: "utf8" });
  return /^Version: (?:\d+:)?(\S+)/m.exec(stdout ?? "")?.[1] ?? "";
}

/** Says so and installs, where there is apt and the right to use it without a password. Tells whether it did. */
export async function install(packages) {
  const asRoot = process.getuid?.() === 0 ? [] : ["sudo", "--non-interactive"];
  const [file, ...aptGet] = [...asRoot, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"];
  if (!succeeds("apt-get", "--version") || !succeeds(file, ...aptGet, "--version")) return false;
  say(`installing ${packages.join(", ")} with apt-get`);
  try {
    // One unreachable source fails the update, though the others may well have the packages.
    await step(file, [...aptGet, "update"]).catch((error) => say(error.message));
    await step(file, [...aptGet, "install", "--yes", "--no-install-recommends", ...packages]);
    return true;
  } catch (error) {
    say(error.message);
    return false;
  }
}
