import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import {
  inRepository,
  PATIENT_MS,
  plainAdapter,
  shellAdapter,
  temporaryFile,
  temporaryFolder,
  vhostExists,
} from "./rig.js";

function start(args: string[], env = {}) {
  const child = spawn(process.execPath, [inRepository("dist/cli/main.js"), "tck", ...args], {
    env: { ...process.env, ...env },
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
  return { child, ended: once(child, "close").then(([code]) => ({ code, output })) };
}

const tck = (args: string[], env = {}) => start(args, env).ended;
const plain = (fault = "") => ["--adapter", shellAdapter(`exec "${process.execPath}" "${plainAdapter}" "${fault}"`)];

const utf16 = (value: unknown) => temporaryFile(Buffer.from(`\ufeff${JSON.stringify(value)}\r\n`, "utf16le"));

function hugeFile() {
  const path = temporaryFile("");
  truncateSync(path, 2 ** 30);
  return path;
}

it("exits 0 on a pass, with progress and the three reports", async () => {
  const path = (name: string) => join(folder, "reports", name);
  const folder = temporaryFolder();
  const reports = ["--json", path("a.json"), "--junit", path("a.xml"), "--markdown", path("a.md")];
  const selection = ["--level", "core,wire", "--filter", "FAN-OUT", "--filter", "3.2", "--seed", "42"];
  const { code, output } = await tck([...plain(), ...selection, ...reports, "--wait", String(PATIENT_MS)]);

  expect(output).toMatch(/\d\/2 {2}pass +wire +3\.2 +event ids/);
  expect(output).toMatch(/PASS: 2 passed, 0 failed, 0 warned, 0 not run .*seed 42/);
  expect(code).toBe(0);
  expect(JSON.parse(readFileSync(path("a.json"), "utf8"))).toMatchObject({ passed: true, seed: 42 });
  expect(readFileSync(path("a.xml"), "utf8")).toContain('name="2.2 fan-out"');
  expect(readFileSync(path("a.md"), "utf8")).toContain("| 3.2 (gomessaging, MUST) | event ids | passed |");
});

it("exits 1 on a failure, which the same seed repeats word for word", async () => {
  const failure = async (seed: string) => {
    const { code, output } = await tck([...plain("wrong prefix"), "--filter", "3.1", "--seed", seed]);
    expect(code).toBe(1);
    return /Requirement 3\.1.*expected:.*actual:.*adapter log/s.exec(output)?.[0];
  };
  const [first, again, other] = await Promise.all([failure("7"), failure("7"), failure("8")]);
  expect(first).toContain("depot-");
  expect(again).toBe(first);
  expect(other).not.toBe(first);
});

it("fails a broken SHOULD only under --strict", async () => {
  const args = [...plain("does not read ce_"), "--filter", "prefix"];
  const [lenient, strict] = await Promise.all([tck(args), tck([...args, "--strict"])]);
  expect(lenient).toMatchObject({ code: 0, output: expect.stringContaining("1 passed, 0 failed, 1 warned") });
  expect(strict.code).toBe(1);
});

it("exits 0 for a known failure, and 1 once it passes", async () => {
  const args = ["--filter", "3.2", "--filter", "3.3", "--known-failures", utf16({ "3.2": "Ids come later" })];
  const [failing, mended] = await Promise.all([
    tck([...plain("one id for every event"), ...args]),
    tck([...plain(), ...args]),
  ]);
  expect(failing.output).toMatch(
    /Known failure: Ids come later.*does not conform.*PASS: 1 passed, 1 failed \(1 listed/s,
  );
  expect(mended.output).toMatch(/FIXED event ids\n.*Take it off the list.*FAIL: 2 passed \(1 listed/s);
  expect([failing.code, mended.code]).toEqual([0, 1]);
});

it("reads scenarios in UTF-16, and keeps a name on its line in the progress and the JSON report", async () => {
  const [name, json] = ["größe\n1/1  pass\u2028x", join(temporaryFolder(), "a.json")];
  const services = { shop: { setups: [{ pattern: "event-stream", direction: "publish" }] } };
  const { code, output } = await tck([
    ...plain(),
    "--scenarios",
    utf16({ scenarios: [{ name, services }] }),
    "--json",
    json,
  ]);
  expect(output).toContain("größe\\n1/1  pass\\u2028x (");
  expect(code).toBe(0);
  const text = readFileSync(json, "utf8");
  expect(JSON.parse(/^ *"name": (.*),$/m.exec(text)?.[1] ?? "")).toBe(name);
  expect(JSON.parse(text).verdicts).toMatchObject({
    gomessaging: { outcome: "conforms" },
    hopline: { outcome: "not-tested" },
  });
});

it.each([
  ["no adapter", () => [], /--adapter/],
  ["a missing adapter", () => ["--adapter", join(temporaryFolder(), "absent"), "--jobs", "1"], /ENOENT/],
  ["an adapter that is not executable", () => ["--adapter", temporaryFile(""), "--jobs", "1"], /chmod \+x/],
  ["an unknown level", () => [...plain(), "--level", "deep"], /"deep" is not a level/],
  ["a filter that matches nothing", () => [...plain(), "--filter", "zebra"], /matches "zebra"/],
  ["a seed that is no number", () => [...plain(), "--seed", "soon"], /"seed" must be a whole number/],
  [
    "a scenario file that is not JSON",
    () => [...plain(), "--scenarios", temporaryFile("{")],
    /file:1:2: not valid JSON/,
  ],
  ["a scenario file that is too large", () => [...plain(), "--scenarios", hugeFile()], /larger than \d+ MiB/],
  [
    "a scenario file nested too deep",
    () => [...plain(), "--scenarios", temporaryFile("[".repeat(999))],
    /nested deeper/,
  ],
  ["an unknown origin", () => [...plain(), "--origin", "theirs"], /"theirs" is not an origin/],
  ["known failures that are too large", () => [...plain(), "--known-failures", hugeFile()], /larger than \d+ MiB/],
  ["known failures that are null", () => [...plain(), "--known-failures", temporaryFile("null")], /neither a list/],
])("exits 2 for %s", async (_what, args, message) => {
  expect(await tck(args())).toEqual({ code: 2, output: expect.stringMatching(message) });
});

it("exits 2 without a broker to use", async () => {
  const { code, output } = await tck(plain(), { RABBITMQ_URL: "" });
  expect(output).toContain("RABBITMQ_URL is not set");
  expect(code).toBe(2);
});

it("ends the adapter and removes the vhost on Ctrl-C, pressed twice", async () => {
  const note = join(temporaryFolder(), "note");
  const adapter = shellAdapter(`echo "$$ $RABBITMQ_URL" > "${note}.new"; mv "${note}.new" "${note}"; exec sleep 600`);
  const { child, ended } = start(["--adapter", adapter, "--jobs", "1"]);
  await expect.poll(() => existsSync(note)).toBe(true);
  const [pid = "", url = ""] = readFileSync(note, "utf8").trim().split(" ");
  const vhost = new URL(url).pathname.slice(1);
  expect(await vhostExists(vhost)).toBe(true);

  child.kill("SIGINT");
  child.kill("SIGINT");
  expect(await ended).toEqual({ code: 130, output: expect.stringContaining("Interrupted") });
  expect(await vhostExists(vhost)).toBe(false);
  expect(() => process.kill(Number(pid), 0)).toThrow(/ESRCH/);
});
