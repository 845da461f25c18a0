import { spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { brokerFromEnv, ManagementApi } from "hopline/tck";
import { expect, onTestFinished, test } from "vitest";

/** Runs a program on a machine whose only commands are the given shell scripts. */
function onBareMachine(program, { commands = {}, env = {} } = {}) {
  const bin = mkdtempSync(join(tmpdir(), "hopline-bin-"));
  onTestFinished(() => rmSync(bin, { recursive: true }));
  symlinkSync("/usr/bin/env", join(bin, "env"));
  for (const [name, script] of Object.entries({ sudo: 'shift; exec "$@"', ...commands })) {
    writeFileSync(join(bin, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  }
  const source = `
    import { canStartBrokers, withBroker } from "./scripts/broker.mjs";
    import { installTestPackages } from "./scripts/debian.mjs";
    import { provideGo } from "./scripts/go.mjs";
    import { main, run } from "./scripts/shell.mjs";
    await main(${program});`;
  const result = spawnSync(process.execPath, ["--input-type=module", "--eval", source], {
    env: { PATH: bin, XDG_CACHE_HOME: bin, HOPLINE_RABBITMQ_BIN: bin, ...env },
    encoding: "utf8",
  });
  return { ...result, read: (name) => readFileSync(join(bin, name), "utf8") };
}

test("with no way to get a broker, a script stops with one line on what is missing", () => {
  const { status, stderr } = onBareMachine("() => withBroker(() => 0)");
  expect(status).toBe(1);
  expect(stderr).toMatch(
    /^hopline: no RabbitMQ to run on.* HOPLINE_RABBITMQ_BIN is .*, which holds no rabbitmq-server\.\n$/,
  );
});

test("a script with a fallback takes it", () => {
  expect(onBareMachine("() => withBroker(() => 0, () => 7)").status).toBe(7);
});

test("a script does not take its fallback in place of a version that was asked for", () => {
  const { status, stderr } = onBareMachine("() => withBroker(() => 0, () => 7)", {
    commands: { "apt-get": "true", "apt-cache": "echo Version: 3.10.8-1.1" },
    env: { HOPLINE_RABBITMQ_BIN: "", HOPLINE_RABBITMQ_VERSION: "2.8" },
  });
  expect(status).toBe(1);
  expect(stderr).toMatch(/^hopline: no RabbitMQ to run on.* asks for 2\.8, which is not installed.*\n$/);
});

test("a bad version stops a script", () => {
  const { status, stderr } = onBareMachine("() => withBroker(() => 0)", { env: { HOPLINE_RABBITMQ_VERSION: "v4" } });
  expect(status).toBe(1);
  expect(stderr).toMatch(/^hopline: HOPLINE_RABBITMQ_VERSION is "v4"\. Set it to.*\n$/);
});

test("RABBITMQ_URL is used as it is, its version is said and passed on, and the exit code is the command's", async () => {
  const { amqpUrl, managementUrl } = brokerFromEnv();
  const version = await new ManagementApi(managementUrl).version();
  const { status, stdout, stderr } = onBareMachine('() => withBroker((env) => run("show", [], { env }))', {
    commands: { show: 'echo "$RABBITMQ_URL $RABBITMQ_MANAGEMENT_URL $HOPLINE_RABBITMQ_VERSION"; exit 3' },
    env: { RABBITMQ_URL: amqpUrl },
  });
  const usual = brokerFromEnv({ RABBITMQ_URL: amqpUrl }).managementUrl;
  expect([status, stdout, stderr]).toEqual([
    3,
    `${amqpUrl} ${usual} ${/^\d+\.\d+/.exec(version)[0]}\n`,
    `hopline: RabbitMQ ${version}, from RABBITMQ_URL\n`,
  ]);
});

test("a broker in RABBITMQ_URL has to be of the version that was asked for", () => {
  const outcome = (RABBITMQ_URL) =>
    onBareMachine("() => withBroker(() => 0)", { env: { RABBITMQ_URL, HOPLINE_RABBITMQ_VERSION: "2.8" } });
  const { amqpUrl } = brokerFromEnv();
  expect(outcome(amqpUrl)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/asks for 2\.8, but the broker in RABBITMQ_URL is RabbitMQ \d/),
  });
  expect(outcome(Object.assign(new URL(amqpUrl), { pathname: `/${crypto.randomUUID()}` }).href)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/asks for 2\.8, but no RabbitMQ at RABBITMQ_URL told its version/),
  });
});

test("the processes that a script runs get their brokers from where it did", () => {
  const { stdout } = onBareMachine('async () => (await canStartBrokers()) && run("show", [])', {
    commands: {
      "rabbitmq-server": "",
      rabbitmqctl: "echo 9.1.0",
      show: '[ "$HOPLINE_RABBITMQ_BIN" = "$PATH" ] && echo "$HOPLINE_BROKER_RUNTIME"',
    },
    env: { HOPLINE_RABBITMQ_BIN: "", HOPLINE_RABBITMQ_VERSION: "9.1" },
  });
  expect(stdout).toBe("local\n");
});

test("where apt is at hand, a script says that it installs rabbitmq-server, and does", () => {
  const { status, stderr, read } = onBareMachine("async () => ((await canStartBrokers()) ? 0 : 1)", {
    commands: { "apt-get": 'if [ "$2" = install ]; then echo "$@" > "$PATH/rabbitmq-server"; fi' },
  });
  expect([status, stderr]).toEqual([0, "hopline: installing rabbitmq-server with apt-get\n"]);
  expect(read("rabbitmq-server")).toMatch(/install --yes .*rabbitmq-server/);
});

test("Debian's package is installed for a version that was asked for, if it is of that version", () => {
  const { status } = onBareMachine("async () => ((await canStartBrokers()) ? 0 : 1)", {
    commands: {
      "apt-get": 'if [ "$2" = install ]; then : > "$PATH/rabbitmq-server"; fi',
      "apt-cache": "echo Version: 3.10.8-1.1",
    },
    env: { HOPLINE_RABBITMQ_VERSION: "3.10.8" },
  });
  expect(status).toBe(0);
});

test("a failed installation ends in the same advice", () => {
  const { status, stderr } = onBareMachine("() => withBroker(() => 0)", {
    commands: { "apt-get": '[ "$2" != install ]' },
  });
  expect(status).toBe(1);
  expect(stderr).toMatch(/failed with exit code 1.\nhopline: no RabbitMQ to run on/);
});

test.each([
  ["the PATH, before conda-forge", { go: "echo own", micromamba: "exit 1" }, "own"],
  ["conda-forge, before Debian", { micromamba: '/bin/mkdir -p "$4/bin"; /bin/cp "$PATH/newer" "$4/bin/go"' }, "newer"],
  ["Debian at last", {}, "debians"],
])("the tests get Go from %s", (_, commands, expected) => {
  const apt = 'case "$*" in *golang-go*) /bin/cp "$XDG_CACHE_HOME/debians" "$XDG_CACHE_HOME/go";; esac';
  const { stdout } = onBareMachine('() => provideGo().then(installTestPackages).then(() => run("go", []))', {
    commands: { newer: "echo newer", debians: "echo debians", "apt-get": apt, ...commands },
  });
  expect(stdout).toBe(`${expected}\n`);
});
