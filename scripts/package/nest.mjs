import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { inOwnVhost } from "../broker.mjs";
import { specifiers } from "../manifest.mjs";
import { capture } from "../shell.mjs";

/**
 * What the example is tried with, over its own versions. Nest 12 is an ES module, which Jest cannot require on every
 * Node.js that hopline runs on.
 */
const stacks = [
  { nest: 10, jest: 29, module: "commonjs" },
  { nest: 11, jest: 30, module: "commonjs" },
  { nest: 12, module: "nodenext" },
];

/** Installs the tarball into a copy of examples/nestjs for each stack, one after another, and gives their checks. */
export async function nestChecks(source, tarball, scratch, broker) {
  const checks = {};
  for (const stack of stacks) {
    const project = join(scratch, `nest-${stack.nest}`);
    await installExample(join(source, "examples/nestjs"), project, tarball, stack);
    Object.assign(checks, stack.jest && jestChecks(project, stack, broker), runningChecks(project, stack, broker));
  }
  return checks;
}

async function installExample(example, project, tarball, { nest, jest, module }) {
  cpSync(example, project, { recursive: true });
  edit(join(project, "tsconfig.json"), (config) => {
    config.compilerOptions.module = module;
    if (!jest) config.exclude = ["**/*.spec.ts"];
  });
  edit(join(project, "package.json"), ({ dependencies, devDependencies }) => {
    for (const list of [dependencies, devDependencies]) {
      for (const name of Object.keys(list)) {
        if (name.startsWith("@nestjs/")) list[name] = `^${nest}.0.0`;
        if (name.includes("jest") && !jest) delete list[name];
        else if (/^(@types\/)?jest$/.test(name)) list[name] = `^${jest}.0.0`;
      }
    }
    // jose 6 is an ES module too.
    Object.assign(dependencies, { hopline: `file:${tarball}` }, jest && { jose: "^5.10.0" });
  });
  const flags = ["--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund"];
  await capture("npm", ["install", ...flags], { cwd: project, timeoutMs: 600_000 });
}

function edit(file, change) {
  const json = JSON.parse(readFileSync(file, "utf8"));
  change(json);
  writeFileSync(file, JSON.stringify(json));
}

function jestChecks(project, { nest, jest }, broker) {
  return {
    [`Jest ${jest} passes hopline's tests and the example's on Nest ${nest}, and finds no open handle`]: async () => {
      cpSync(new URL("jest", import.meta.url), join(project, "src"), { recursive: true });
      const args = ["node_modules/jest/bin/jest.js", "--detectOpenHandles", "--json"];
      const printed = await inOwnVhost(broker, (env) =>
        capture(process.execPath, args, { cwd: project, env: { ...env, ENTRY_POINTS: specifiers.join(" ") } }),
      );
      const { numPassedTestSuites, numPendingTests, openHandles } = JSON.parse(printed);
      assert.deepEqual([numPassedTestSuites, numPendingTests, openHandles], [2, 0, []]);
    },
  };
}

function runningChecks(project, { nest, module }, broker) {
  const npm = (script) => capture("npm", ["run", "--silent", script], { cwd: project });
  return {
    [`the example compiles with module ${module} on Nest ${nest}, and hopline exports its topology`]: async () => {
      await npm("build");
      const keys = JSON.parse(await npm("topology")).endpoints.map((each) => `${each.direction} ${each.routingKey}`);
      const [published, consumed] = [
        ["Invoice.Sent", "Order.Placed", "Price.Quote"],
        ["Order.Placed", "Price.Quote"],
      ];
      assert.deepEqual(keys.sort(), [
        ...consumed.map((key) => `consume ${key}`),
        ...published.map((key) => `publish ${key}`),
      ]);
    },
    [`it takes an order on RabbitMQ and ends at SIGTERM, on Nest ${nest}`]: () =>
      inOwnVhost(broker, (env) => takesAnOrder(project, env)),
  };
}

async function takesAnOrder(project, env) {
  const app = spawn(process.execPath, ["dist/main.js"], {
    cwd: project,
    env: { ...process.env, ...env, PORT: "0", NO_COLOR: "1" },
  });
  const ended = once(app, "close");
  let log = "";
  for (const stream of [app.stdout, app.stderr]) {
    stream.on("data", (chunk) => {
      log += chunk;
    });
  }
  const until = async (look) => {
    for (const end = Date.now() + 60_000; !look(); await sleep(50)) assert.ok(Date.now() < end, log);
    return look();
  };
  try {
    const [, url] = await until(() => /Listening on (\S+)\n/.exec(log));
    const body = JSON.stringify({ orderId: "A-1042", quantity: 2 });
    const answer = await fetch(`${url}/orders`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body,
    });
    assert.deepEqual(await answer.json(), { cents: 2500 });
    await until(() => log.includes('Charged 2500 cents for "A-1042"'));
    assert.equal((await (await fetch(`${url}/ready`)).json()).status, "ok");
    app.kill("SIGTERM");
    await until(() => app.signalCode === "SIGTERM");
    assert.doesNotMatch(log, /ERROR|WARN/);
  } finally {
    app.kill("SIGKILL");
    await ended;
  }
}
