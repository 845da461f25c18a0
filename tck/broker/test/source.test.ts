import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { fromCondaForge } from "../throwaway/conda-forge.js";
import { pathFor, versionOf } from "../throwaway/installed.js";
import { chooseSource, explainNoSource, type Machine } from "../throwaway/source.js";

function folder(): string {
  const path = mkdtempSync(join(tmpdir(), "hopline-source-"));
  onTestFinished(() => rmSync(path, { recursive: true }));
  return path;
}

describe("a throwaway broker comes from", () => {
  function machineWith({ docker = false, installed = [], conda = [] }): Machine {
    return {
      dockerAnswers: async () => docker,
      holdsScripts: (path) => installed.includes(path.slice(1)),
      installedScripts: () => installed.map((version) => `/${version}`),
      versionOf: async (scripts) => /\d.*/.exec(scripts)?.[0],
      fromCondaForge: async (version) => (conda.includes(version) ? `/conda/${version}` : undefined),
    };
  }
  const asking = (version: string) => ({ HOPLINE_RABBITMQ_VERSION: version });

  test.each([
    ["Docker, before all else", {}, { docker: true, installed: ["4.3.6"], conda: ["4"] }, "docker"],
    ["an installed 3.13, before conda-forge", {}, { installed: ["3.10.8", "3.13.0"], conda: ["4"] }, "/3.13.0"],
    ["conda-forge, before an older installation", {}, { installed: ["3.9.1", "3.12.13"], conda: ["4"] }, "/conda/4"],
    ["an older installation at last", {}, { installed: ["3.10.8"] }, "/3.10.8"],
    ["an installation of unknown version at last", {}, { installed: ["mute"] }, "/mute"],
    ["nowhere on a bare machine", {}, {}, undefined],
    ["the installation that was asked for", asking("3.10"), { installed: ["4.3.6", "3.10.8"] }, "/3.10.8"],
    [
      "conda-forge for one that is not installed",
      asking("4.2"),
      { installed: ["4.3.6"], conda: ["4.2"] },
      "/conda/4.2",
    ],
    ["nowhere, rather than another release", asking("3.1"), { installed: ["3.13.7", "mute"], conda: ["4"] }, undefined],
    ["nowhere, rather than another patch", asking("4.2.4"), { installed: ["4.2.5"] }, undefined],
    ["the folder that is named", { HOPLINE_RABBITMQ_BIN: "/3.10.8" }, { installed: ["4.3.6", "3.10.8"] }, "/3.10.8"],
    ["nowhere if that folder is empty", { HOPLINE_RABBITMQ_BIN: "/x" }, { conda: ["4"] }, undefined],
    ["the runtime that is named", { HOPLINE_BROKER_RUNTIME: "local" }, { docker: true, conda: ["4"] }, "/conda/4"],
  ])("%s", async (_, env, machine, expected) => {
    const source = await chooseSource(env, machineWith(machine));
    expect(source?.scripts ?? source?.runtime).toBe(expected);
  });

  test.each(["latest", "v4", "4.", "4.x", " 4.2", "4.2.5.1", "04", ">=4", "../4"])(
    "nowhere for %j",
    async (version) => {
      await expect(chooseSource(asking(version), machineWith({ docker: true }))).rejects.toThrow(
        "such as 4.2 or 4.2.5",
      );
    },
  );

  test("nowhere, with advice on what to install", () => {
    expect(explainNoSource({})).toBe("Install rabbitmq-server, micromamba, or Docker with its Compose plugin.");
  });
});

test("an installation tells its version by its files, or else through rabbitmqctl", async () => {
  const root = folder();
  mkdirSync(join(root, "sbin"));
  writeFileSync(join(root, "sbin/rabbitmq-server"), "");
  expect(await versionOf(join(root, "sbin"))).toBeUndefined();
  writeFileSync(join(root, "sbin/rabbitmqctl"), "#!/bin/sh\necho 4.3.6\n", { mode: 0o755 });
  expect(await versionOf(join(root, "sbin"))).toBe("4.3.6");
  mkdirSync(join(root, "plugins/rabbit_common-3.13.7"), { recursive: true });
  expect(await versionOf(join(root, "sbin"))).toBe("3.13.7");
});

describe("installing from conda-forge", () => {
  const creates = '/bin/mkdir -p "$4/lib/rabbitmq/sbin" "$4/conda-meta"; : > "$4/lib/rabbitmq/sbin/rabbitmq-server"';

  function machine() {
    const root = folder();
    const said: string[] = [];
    return {
      said,
      installer: (name: string, script: string) =>
        writeFileSync(join(root, name), `#!/bin/sh\necho "$@" >> "${root}/calls"\n${script}\n`, { mode: 0o755 }),
      get: () => fromCondaForge("4.2", { PATH: root, XDG_CACHE_HOME: root }, (line) => said.push(line)),
      calls: () => readFileSync(join(root, "calls"), "utf8").trim().split("\n"),
      cache: () => readdirSync(join(root, "hopline")),
    };
  }

  test("is not tried without an installer", async () => {
    const { get, said } = machine();
    expect([await get(), said]).toEqual([undefined, []]);
  });

  test.each(["micromamba", "conda"])("happens once with %s, from that channel alone", async (name) => {
    const { installer, get, calls, said } = machine();
    installer(name, creates);
    const scripts = await get();
    expect(await get()).toBe(scripts);
    expect(calls()).toEqual([expect.stringMatching(/--override-channels --channel conda-forge rabbitmq-server=4\.2$/)]);
    expect(said).toEqual([expect.stringContaining("installing RabbitMQ 4.2 from conda-forge")]);
    expect(pathFor(scripts, { PATH: "/usual" }).split(delimiter)).toEqual([join(scripts, "../../../bin"), "/usual"]);
  });

  test("leaves nothing of an install that broke off, and says why", async () => {
    const { installer, get, cache, said } = machine();
    installer("micromamba", `${creates}; echo disk full >&2; exit 1`);
    expect([await get(), cache(), said[1]]).toEqual([undefined, [], expect.stringContaining("disk full")]);
    installer("micromamba", creates);
    expect(existsSync(await get())).toBe(true);
  });

  test("gives runs that install at once the same folder, and keeps no other", async () => {
    const { installer, get, cache } = machine();
    installer("micromamba", creates);
    const [first, ...others] = await Promise.all([get(), get(), get()]);
    expect([existsSync(first), others, cache().length]).toEqual([true, [first, first], 2]);
  });

  test("happens again when the cache has been emptied", async () => {
    const { installer, get } = machine();
    installer("micromamba", creates);
    rmSync(join(await get(), "../../../.."), { recursive: true });
    expect(existsSync(await get())).toBe(true);
  });
});
