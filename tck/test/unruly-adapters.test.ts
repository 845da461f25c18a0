import { brokerFromEnv, type KitOptions, runKit } from "hopline/tck";
import { expect, it } from "vitest";
import { plainAdapter, shellAdapter, shortfall, vhostExists } from "./rig.js";

const tellVhost = 'echo "$RABBITMQ_URL" | sed "s|.*/|vhost |"';

function hello({ id = 1, version = 1, url = "$RABBITMQ_URL", to = "&3" } = {}) {
  const result = { protocolVersion: version, transportKey: "amqp", brokerConfig: { amqpURL: url, managementURL: "" } };
  return `read line; echo "${JSON.stringify({ id, result }).replaceAll('"', '\\"')}" >${to}`;
}

function run(script: string, options: Partial<KitOptions> = {}) {
  return runKit({ adapter: shellAdapter(script), broker: brokerFromEnv(), filters: ["fan-out"], ...options });
}

function isRunning(pid: number) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

it.each([
  ["hangs at once", "sleep 600", "during hello", "none", { helloMs: 1_000 }],
  ["answers on standard output", `${hello({ to: "&1" })}; sleep 600`, "during hello", "none", { helloMs: 1_000 }],
  ["hangs later", `${hello()}; sleep 600`, "during start_service", "none", { commandMs: 300 }],
  ["exits", `${hello()}; read line; exit 7`, "during start_service", "it exited with code 7", {}],
  ["is killed", `${hello()}; read line; kill -9 $$`, "during start_service", "it was ended by SIGKILL", {}],
  ["writes what is not JSON", "read line; echo ready >&3; sleep 600", "during hello", "ready", {}],
  ["writes JSON that is no reply", "read line; echo null >&3; sleep 600", "during hello", "null", {}],
  ["answers with the wrong id", `${hello({ id: 9 })}; sleep 600`, "during hello", '"id":9', {}],
  ["speaks another version", `${hello({ version: 2 })}; sleep 600`, "answer to hello", "protocolVersion: 2", {}],
  ["ignores RABBITMQ_URL", `${hello({ url: "amqp://127.0.0.1/" })}; sleep 600`, "broker named", "127.0.0.1/", {}],
  [
    "writes a field of the wrong type",
    `${hello()}; read line; echo '{"id":2,"result":{"Topology":7}}' >&3; sleep 600`,
    "/topology must be object",
    "Topology: 7",
    {},
  ],
  [
    "answers with an error",
    `${hello()}; read line; echo '{"id":2,"error":{"code":1,"message":"no quorum"}}' >&3; exit`,
    "answer to start_service",
    "error: no quorum",
    {},
  ],
])("fails an adapter that %s, and removes the vhost", async (_what, script, subject, actual, limits) => {
  const report = await run(`${tellVhost}; ${script}`, { limits });
  const failure = report.scenarios[0]?.failure;
  expect(report).toMatchObject({ passed: false, counts: { failed: 1 } });
  expect(failure?.subject).toContain(subject);
  expect(failure?.actual).toContain(actual);
  expect(failure?.log[0]).toMatch(/^vhost hopline-tck-/);
  expect(await vhostExists(failure?.log[0]?.slice("vhost ".length) ?? "")).toBe(false);
});

it.each([
  ["exits before any service", "exit 1", "adapter"],
  ["writes nonsense", `${hello()}; read line; echo ready >&3; sleep 600`, "adapter"],
  ["exits with a service in it", `${hello()}; read line; exit 1`, "unclear"],
  ["refuses to start a service", `${hello()}; read line; echo '{"id":2,"error":{}}' >&3; exit`, "unclear"],
])("does not blame the transport when the adapter %s", async (_what, script, blame) => {
  const { scenarios, verdicts } = await run(script);
  expect(scenarios[0]?.failure?.blame).toBe(blame);
  expect(verdicts?.gomessaging).toMatchObject({ outcome: "undecided", broken: [], doubtful: ["2.2"] });
});

it("ends what a wrapper script started", async () => {
  const report = await run("sleep 600 & echo $!; exit 1");
  const pid = Number(report.scenarios[0]?.failure?.log[0]);
  expect(pid).toBeGreaterThan(1);
  await expect.poll(() => isRunning(pid)).toBe(false);
});

it("keeps passwords and terminal escapes out of the log, and keeps its end", async () => {
  const report = await run('seq 1000; printf "\\033[31m%s\\007\\n" "$RABBITMQ_URL"; exit 1');
  const log = report.scenarios[0]?.failure?.log ?? [];
  expect(log).toHaveLength(200);
  expect(log.at(-1)).toMatch(/^amqps?:\/\/[^:]+:\*\*\*@.*\uFFFD$/);
});

it("gives up on an adapter that keeps breaking the protocol, and passes nothing", async () => {
  const { counts, scenarios } = await run("exit 1", { filters: [], jobs: 1 });
  expect(counts).toEqual({ passed: 0, failed: 3, warned: 0, "not-run": scenarios.length - 3 });
});

it("lets an adapter open its reply channel by the path /dev/fd/3", async () => {
  const report = await run(`exec "${process.execPath}" "${plainAdapter}" 3>/dev/fd/3`);
  expect(shortfall(report)).toBe("");
});

it("reports a scenario as not run when the adapter lacks a capability", async () => {
  const report = await run(`${hello()}; sleep 600`, { filters: ["4.8"] });
  expect(report.scenarios).toMatchObject([{ status: "not-run", reason: "the adapter lacks: handlers, tracing" }]);
  expect(report.passed).toBe(false);
});
