import { pathToFileURL } from "node:url";
import { describe, it } from "vitest";
import { publishes, service } from "../../spec/test/topologies.js";
import { hopline, inRepository, scratchFolders, start } from "./hopline.js";

const folderOf = scratchFolders();
const topologyOf = (name) => service(name, publishes("Order.Created"));
/** Source text for the least that counts as a connection, as those of other gomessaging transports do. */
const connection = (name) => `({ topology: () => (${JSON.stringify(topologyOf(name))}) })`;
const exported = (files, env) => hopline(["export", ...Object.keys(files)], { cwd: folderOf(files), env });

describe.concurrent("hopline export", () => {
  it("writes a Connection's topology the same each time, with schemas that check then compares", async ({ expect }) => {
    const from = (path) => JSON.stringify(pathToFileURL(inRepository(path)));
    const source = `
      import { Connection, defineEvent } from ${from("dist/transport/index.js")};
      import { z } from ${from("node_modules/zod/index.js")};
      const created = (id) => defineEvent("Order.Created", z.object({ id }));
      export const orders = new Connection({ url: process.env.RABBITMQ_URL, serviceName: "orders" });
      export const publisher = orders.addEventPublisher({ routingKeys: [created(z.string())] });
      export const cache = new Connection({ url: process.env.RABBITMQ_URL, serviceName: "cache" });
      cache.addEventConsumer(created(z.number()), () => {}, { ephemeral: true });`;
    const { stdout, stderr } = await exported({ "a.mjs": source });
    expect(stderr).toBe("");
    expect(JSON.parse(stdout)[0].endpoints[0].queueName).toBe("events.topic.exchange.queue.cache-ephemeral-1");
    const { findings } = JSON.parse((await hopline(["check", "-", "--json"], { input: stdout })).stdout);
    expect(findings).toMatchObject([{ service: "cache", code: "schema-type-mismatch" }]);
  });

  it("finds connections in lists, objects and CommonJS exports, each once", async ({ expect }) => {
    const { stdout } = await exported({
      "a #1.mjs": `export const a = ${connection("a")}, all = [a, ${connection("b")}], other = 1; export default { a };`,
      "c.cjs": `module.exports = { list: [${connection("c")}] };`,
    });
    expect(JSON.parse(stdout)).toEqual(["a", "b", "c"].map(topologyOf));
  });

  it("writes one topology alone, apart from what the module prints, and ends despite its timers", async ({
    expect,
  }) => {
    const source = `console.log("hello"); setInterval(() => {}, 1000); export default ${connection("a")};`;
    const { code, stdout, stderr } = await exported({ "a.mjs": source });
    expect([code, JSON.parse(stdout), stderr]).toEqual([0, topologyOf("a"), "hello\n"]);
  });

  it.for([
    [
      "a.mjs",
      `export default async () => { await new Promise((go) => setTimeout(go, 10)); return [${connection("a")}]; }; export function other() {}`,
    ],
    ["a.mjs", `export class Module {} export const build = () => ({ a: Promise.resolve(${connection("a")}) });`],
    ["a.mjs", `export const connection = Promise.resolve(${connection("a")});`],
    ["a.cjs", `module.exports = async () => ${connection("a")};`],
    ["a.cjs", `exports.__esModule = true; exports.other = () => {}; exports.default = async () => ${connection("a")};`],
    ["a.mjs", `export const a = ${connection("a")}; export default () => process.exit(3);`],
  ])("takes the factory, where it needs one, in module %#", async ([file, source], { expect }) => {
    const { code, stdout, stderr } = await exported({ [file]: source });
    expect([code, stderr, JSON.parse(stdout)]).toEqual([0, "", topologyOf("a")]);
  });

  it("calls the factory that is named", async ({ expect }) => {
    const cwd = folderOf({ "a.mjs": `export const a = ${connection("a")}, b = async () => ${connection("b")};` });
    const [found, missing] = await Promise.all(
      ["b", "c"].map((name) => hopline(["export", "a.mjs", "--factory", name], { cwd })),
    );
    expect(JSON.parse(found.stdout)).toEqual(topologyOf("b"));
    expect(missing).toMatchObject({ code: 2, stderr: expect.stringContaining('no function "c". It has "b".') });
  });

  it("says that it waits for a slow factory", async ({ expect }) => {
    const cwd = folderOf({ "a.mjs": "export default () => new Promise(() => setInterval(() => {}, 1000));" });
    const { child, output } = start(["export", "a.mjs"], { cwd });
    await expect
      .poll(() => output.stderr)
      .toContain('a.mjs: still waiting for the factory "default"')
      .finally(() => child.kill());
  });

  it("gives the module a URL, but not the real broker's", async ({ expect }) => {
    const source = `console.log(process.env.RABBITMQ_URL); export default ${connection("a")};`;
    const { stderr } = await exported({ "a.mjs": source }, { RABBITMQ_URL: "amqp://localhost/real" });
    expect(stderr).toBe("memory://export.invalid\n");
  });

  it.for([
    ["setInterval(() => {}, 1000); export const a = 1;", 2, "a.mjs exports no connection"],
    ['throw new Error("no database");', 1, "a.mjs failed to load: no database"],
    ["export const a = () => {}, b = a;", 2, 'Choose one of "a", "b" with --factory'],
    ["export default async () => {};", 2, 'the factory "default" must give a connection'],
    ['export default async () => { throw new Error("no vault"); };', 1, 'the factory "default" failed: no vault'],
    ["export default () => new Promise(() => {});", 1, "waits for something that never comes"],
    ["throw null;", 1, "a.mjs failed to load: null"],
    ["process.exit(0);", 1, "a.mjs ended the process while it was loading"],
    ["export default { topology: () => ({}) };", 2, "a.mjs: topology(): $.serviceName is missing"],
  ])("explains the module %j", async ([source, code, said], { expect }) => {
    expect(await exported({ "a.mjs": source })).toEqual({ code, stdout: "", stderr: expect.stringContaining(said) });
  });

  it("explains a file that is missing, or that Node.js cannot load", async ({ expect }) => {
    expect(await hopline(["export", "gone.js"])).toMatchObject({ code: 2, stderr: "hopline: gone.js: no such file\n" });
    expect(await exported({ "a.tsx": "" })).toMatchObject({ code: 2, stderr: expect.stringMatching("compiled file") });
  });
});
