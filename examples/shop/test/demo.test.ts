import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { checkTopologies, mermaid } from "hopline";
import { describe, expect, it, onTestFinished } from "vitest";
import { inRepository } from "../../../cli/test/hopline.js";
import { envOf } from "../../../cli/test/live.js";
import { failureOf, ownBus } from "../../../test/bus.js";
import { read } from "../../../test/manual.js";
import { billing, mailer, storefront, warehouse } from "../services.js";

const topologies = [storefront, billing, warehouse, mailer].map((service) => service.topology());

function node(args, url) {
  const cwd = fileURLToPath(new URL("../../..", import.meta.url));
  const env = { ...process.env, RABBITMQ_URL: url, FORCE_COLOR: "0" };
  return promisify(execFile)(process.execPath, args, { cwd, env, timeout: 50_000 });
}

const demo = (url) => node(["dist/examples/shop/main.js"], url);

function expectTheWholeStory({ stdout, stderr }) {
  expect(stderr).toBe("");
  for (const line of [
    /demo-warehouse +request +Demo.Stock.Reserve/,
    /demo-warehouse +reply +\{ totalCents: 2500 \}/,
    /demo-billing +event stream +Demo.Order.Placed.*\n.*retry +attempt 1 failed.*\n.*Demo.Order.Placed/,
    /demo-storefront +custom stream +Demo.Parcel.Shipped/,
    /demo-mailer +queue +Demo.Email.Send.*Receipt/,
    /demo-mailer +queue +Demo.Email.Send.*Arriving/,
    /ms {2}checkout\n.*ms {2}├─ demo-storefront publish Demo.Stock.Reserve\n/,
    /├─ demo-billing process Demo.Order.Placed ✗ the card gateway timed out/,
  ]) {
    expect(stdout).toMatch(line);
  }
  expect(stdout.match(/└─ demo-mailer process Demo.Email.Send/g)).toHaveLength(2);
  expect(stdout).toContain(mermaid(topologies));
}

describe("the demo", () => {
  it("tells the whole story twice in a row, beside a service that it does not disturb", async () => {
    const bus = await ownBus();
    const neighbour = bus.service("billing");
    const { queue } = neighbour.addEventConsumer("Order.#", () => {}, { queue: { singleActiveConsumer: false } });
    await neighbour.start();
    await neighbour.close();

    expectTheWholeStory(await demo(bus.url));
    expectTheWholeStory(await demo(bus.url));

    expect(await bus.drain(queue)).toEqual([]);
    const others = (await bus.vhost.management.queues()).filter(({ name }) => name !== queue);
    expect(others.filter((other) => !other.name.includes("demo-") || !other.arguments["x-expires"])).toEqual([]);
  }, 120_000);

  it("tells the same story on the in-process broker", async () => {
    expectTheWholeStory(await demo("memory://demo"));
  });

  it("keeps trading with --console, which shows its failures, until Ctrl-C", async () => {
    const env = { ...process.env, ...envOf((await ownBus()).vhost) };
    const child = spawn(process.execPath, [inRepository("dist/examples/shop/trading.js")], { env });
    onTestFinished(() => void child.kill());
    const [line] = await once(child.stdout, "data");
    const [base, token] = String(line).trim().split("#token=");
    const ask = async (path) =>
      (await fetch(`${base}api/${path}`, { headers: { authorization: `Bearer ${token}` } })).json();
    await expect
      .poll(() => ask("overview"), { interval: 500, timeout: 40_000 })
      .toMatchObject({
        allowsWrites: true,
        concerns: expect.arrayContaining([expect.objectContaining({ code: "parked", services: ["demo-billing"] })]),
      });
    expect((await ask("map")).diagram.services).toHaveLength(4);
    child.kill("SIGINT");
    expect(await once(child, "close")).toEqual([0, null]);
  });

  it("says why it cannot start", async () => {
    const url = new URL(process.env.RABBITMQ_URL);
    url.pathname = "/no-such-vhost";
    const { code, stderr } = await failureOf(demo(url.href));
    expect(code).toBe(1);
    expect(stderr).toMatch(/^The demo failed\. .*no-such-vhost.*\n$/m);
  });

  it("has its diagram in the README", () => {
    expect(read("README.md")).toContain(`\`\`\`mermaid\n${mermaid(topologies).trimEnd()}\n\`\`\``);
  });

  it("has a topology without findings, which hopline export writes", async () => {
    expect(checkTopologies(topologies)).toEqual([]);
    const { stdout } = await node(["dist/cli/main.js", "export", "dist/examples/shop/services.js"], "");
    expect(JSON.parse(stdout)).toEqual(expect.arrayContaining(topologies));
  });
});
