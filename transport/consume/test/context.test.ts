import { AsyncLocalStorage } from "node:async_hooks";
import { describe } from "vitest";
import { unique } from "../../../test/bus.js";
import { failing, subscriber, upTo } from "../../../test/failing.js";
import { loop, testsOnBus } from "../../../test/loop.js";
import { runProgram } from "../../../test/program.js";

const it = testsOnBus();

describe.concurrent("a message's async context", () => {
  it.for(["broker", "memory"])("is not that of whoever started the service, on the %s", async (on, { bus, expect }) => {
    const [tenant, seen] = [new AsyncLocalStorage(), []];
    const note = (who) => seen.push(`${who}: ${tenant.getStore()}`);
    const options = {
      retry: false,
      orderBy: () => note("orderBy"),
      onParked: () => note("onParked"),
      use: {
        consume: (message, next) => note("middleware") && next(message),
        stage: { phase: "sign", unpack: (message) => note("stage") && message },
      },
    };
    const url = on === "memory" ? `memory://${unique("context")}` : bus.url;
    const { send } = await tenant.run("a", () => subscriber(bus, () => note("handler") && failing(), options, { url }));
    await tenant.run("b", () => send(1));

    const all = ["stage", "orderBy", "middleware", "handler", "onParked"];
    await expect.poll(() => seen).toEqual(all.map((who) => `${who}: undefined`));
  });

  it.for([{}, { concurrency: 1 }, { orderBy: () => 1 }])(
    "is not an earlier message's, under %o",
    async (options, { bus, expect }) => {
      const [tenant, seen] = [new AsyncLocalStorage(), []];
      const handler = async ({ payload }) => {
        const before = tenant.getStore();
        tenant.enterWith(payload);
        await new Promise(setImmediate);
        seen.push([before, tenant.getStore()]);
      };
      const { send } = await subscriber(bus, handler, options);
      await send(...upTo(30));

      await expect.poll(() => seen).toEqual(upTo(30).map((n) => [undefined, n]));
    },
  );

  it("is not shown to the connection's listeners either", async ({ bus, proxy, expect }) => {
    const [tenant, seen] = [new AsyncLocalStorage(), []];
    const { service } = loop(bus, { url: proxy.url });
    for (const name of ["connected", "attached", "disconnected"]) service.on(name, () => seen.push(tenant.getStore()));
    await tenant.run("a", () => service.start());
    proxy.cut();

    await expect.poll(() => seen).toEqual(Array(8).fill(undefined));
  });

  it("is not that of the request which first loaded hopline", async ({ bus, expect, onTestFinished }) => {
    const program = `
      import { AsyncLocalStorage } from "node:async_hooks";
      const tenant = new AsyncLocalStorage();
      const { inCleanContext } = await tenant.run("a", () => import("./dist/transport/base/clean-context.js?again"));
      say(tenant.run("b", () => [tenant.getStore(), inCleanContext(() => tenant.getStore() ?? "none")]));`;
    const { said, ended } = runProgram(onTestFinished, { url: bus.url }, program);

    expect(await ended).toEqual({ code: 0, stderr: "" });
    expect(said).toEqual([["b", "none"]]);
  });
});
