import { pathToFileURL } from "node:url";
import { describe, it } from "vitest";
import { hopline, inRepository, scratchFolders } from "./hopline.js";

const folderOf = scratchFolders();
const from = (path) => JSON.stringify(pathToFileURL(inRepository(path)));
const prelude = `
  import { Inject, Module } from ${from("node_modules/@nestjs/common/index.js")};
  import { Connection } from ${from("dist/transport/index.js")};
  import { EventConsumer, HoplineModule } from ${from("dist/extensions/nestjs/index.js")};
  class Billing { onOrder() {} }
  EventConsumer("Order.Created")(Billing.prototype, "onOrder", { value() {} });
  const database = { provide: "database", useFactory() { throw new Error("no database here"); } };
  const imports = [HoplineModule.forRoot({ url: process.env.UNSET, serviceName: "billing" })];
  const moduleOf = (metadata) => { const module = class {}; Module(metadata)(module); return module; };
  const root = (...more) => moduleOf({ imports, providers: [Billing, database, ...more] });
`;
const exported = (source, ...args) =>
  hopline(["export", "app.mjs", ...args], { cwd: folderOf({ "app.mjs": prelude + source }) });

describe.concurrent("hopline export of a Nest module", () => {
  it.for([
    ["AppModule, among others", "export const Other = moduleOf({ providers: [] }), AppModule = root();", [], ""],
    [
      "the one that is named, and says what it cannot see",
      `class ByHand {} Inject(Connection)(ByHand, undefined, 0); export const Root = root(ByHand); export function helper() {}`,
      ["--module", "Root"],
      "parameter 1 of ByHand's constructor injects a Connection",
    ],
  ])("reads %s, without a broker or a database", async ([, source, args, remark], { expect }) => {
    const { code, stdout, stderr } = await exported(source, ...args);
    expect([code, stderr]).toEqual([0, remark && expect.stringContaining(remark)]);
    expect(JSON.parse(stdout)).toMatchObject({ serviceName: "billing", endpoints: [{ routingKey: "Order.Created" }] });
  });

  it.for([
    ["export const Root = root(); export function helper() {}", /must give a connection.* pass --module Root/],
    ["export const One = root(), Two = root();", /several Nest modules.*"One", "Two" with --module/],
    ["export const Feature = moduleOf({ providers: [Billing] });", /"Feature" does not import HoplineModule/],
    ["export default moduleOf({ imports });", /cannot be read: @EventConsumer on Billing\.onOrder: No module/],
  ])("explains what is wrong with: %s", async ([source, message], { expect }) => {
    const { code, stdout, stderr } = await exported(source);
    expect([code > 0, stdout, stderr]).toEqual([true, "", expect.stringMatching(message)]);
  });
});
