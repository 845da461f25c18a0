import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { marked, type Tokens } from "marked";
import { describe, expect, it, onTestFinished } from "vitest";
import { ownBus } from "./bus.js";
import { read, root } from "./manual.js";

const blocks = marked.lexer(read("docs/tutorial.md")).filter((token): token is Tokens.Code => token.type === "code");

/** Ids and times differ from run to run. `…` stands for any text, and on a line of its own for any lines. */
function patternOf(shown: string) {
  const escaped = (line: string) =>
    line
      .replace(/[.*+?^${}()|[\]\\]/g, "\\$&")
      .replace(/[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/g, "[0-9a-f-]{36}")
      .replace(/\d{4}-\d\d-\d\dT[\d:\\.]+Z/g, "[\\d:.T-]+Z")
      .replaceAll("…", ".*");
  const lines = shown ? shown.split("\n") : [];
  return new RegExp(`^${lines.map((line) => (line === "…" ? "(?:.*\\n)*" : `${escaped(line)}\\n`)).join("")}$`);
}

/** What the first commands leave. Installing is the package check's to test. */
function makeProject() {
  const folder = mkdtempSync(join(tmpdir(), "hopline-tutorial-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, "package.json"), JSON.stringify({ name: "shop", type: "module" }));
  mkdirSync(join(folder, "node_modules/.bin"), { recursive: true });
  const links = { hopline: ".", zod: "node_modules/zod", ".bin/hopline": "dist/cli/main.js" };
  for (const [name, target] of Object.entries(links))
    symlinkSync(join(root, target), join(folder, "node_modules", name));
  return folder;
}

class Terminal {
  printed = "";
  #running?: { child: ChildProcess; ended: Promise<unknown[]> };

  constructor(
    readonly folder: string,
    readonly env: object,
  ) {
    onTestFinished(() => void this.#running?.child.kill("SIGKILL"));
  }

  /** Resolves when the command has ended. */
  type(command: string) {
    const env = {
      ...process.env,
      ...this.env,
      NO_COLOR: "1",
      FORCE_COLOR: undefined,
      npm_config_offline: "true",
      npm_config_loglevel: "error",
    };
    const child = spawn("sh", ["-c", `exec env ${command} 2>&1`], { cwd: this.folder, env });
    this.printed = "";
    child.stdout.setEncoding("utf8").on("data", (text) => {
      this.printed += text;
    });
    this.#running = { child, ended: once(child, "close") };
    return this.#running.ended;
  }

  async shows(text: string) {
    await expect.poll(() => this.printed).toMatch(patternOf(text));
    this.printed = "";
  }

  async pressCtrlC() {
    if (!this.#running) return;
    this.#running.child.kill("SIGINT");
    expect(await this.#running.ended).toEqual([0, null]);
  }
}

describe("the tutorial", () => {
  it("prints what it shows, when its steps are followed in order", { timeout: 120_000 }, async () => {
    const { vhost } = await ownBus();
    const folder = makeProject();
    const env = { RABBITMQ_URL: vhost.amqpUrl, RABBITMQ_MANAGEMENT_URL: vhost.managementUrl };
    const [first, second] = [new Terminal(folder, env), new Terminal(folder, env)];

    const follow = {
      js(text: string) {
        const [, atEnd, file] = /^\/\/ (At the end of )?(\S+)\n/.exec(text);
        (atEnd ? appendFileSync : writeFileSync)(join(folder, file), `${text}\n`);
      },
      async console(text: string) {
        for (const entry of text.split(/^\$ /m).slice(1)) {
          const [command, ...output] = entry.trimEnd().split("\n");
          const terminal = command.endsWith("serve.js") ? first : second;
          if (terminal === first) await first.pressCtrlC();
          const ended = terminal.type(command);
          if (terminal === second) await ended;
          await terminal.shows(output.join("\n"));
        }
      },
      text: (text: string) => first.shows(text),
    };
    const steps = blocks.slice(blocks.findIndex(({ lang }) => lang !== "sh"));
    for (const { lang, text } of steps) await follow[lang](text);
    await first.pressCtrlC();
    expect(steps.length).toBeGreaterThan(20);
  });

  it("installs the tarball of this version", () => {
    expect(blocks[0].text).toContain(`hopline-${JSON.parse(read("package.json")).version}.tgz`);
  });

  it.each([
    ["placed A-1", "placed A-2\n"],
    ["placed A-1", "placed A-1\nError\n"],
    ["a.c", "abc\n"],
    ["", "Error\n"],
    ["…\n✔ parks (…)\n…", "✖ parks (1ms)\n"],
  ])("would not take %j to be %j", (shown, printed) => {
    expect(printed).not.toMatch(patternOf(shown));
  });
});
