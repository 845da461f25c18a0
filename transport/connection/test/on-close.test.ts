import { connect, createServer, type Socket } from "node:net";
import { describe } from "vitest";
import { unique } from "../../../test/bus.js";
import { loop, outage, testsOnBus } from "../../../test/loop.js";

const it = testsOnBus();

/** A way to the broker on which each socket can be cut by itself. */
async function separateSockets(url: string, finished) {
  const target = new URL(url);
  const sockets: Socket[] = [];
  const server = createServer((near) => {
    const far = connect(Number(target.port), target.hostname);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from
        .on("error", () => {})
        .on("close", () => to.destroy())
        .pipe(to);
    }
    sockets.push(near);
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  finished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { sockets, url: Object.assign(new URL(url), { host: `127.0.0.1:${server.address().port}` }).href };
}

describe.concurrent("onClose", () => {
  it("is called once for each outage of both sockets", async ({ bus, proxy, expect }) => {
    const losses = [];
    const { service, heard } = loop(bus, { url: proxy.url, onClose: (error) => losses.push(error) });
    await service.start();
    for (const round of [1, 2, 3]) {
      outage(proxy);
      await expect.poll(() => heard.disconnected).toHaveLength(2 * round);
      proxy.restore();
      await expect.poll(() => service.health().ready).toBe(true);
      expect(losses).toHaveLength(round);
    }
  });

  it("is called once with reconnect: false", async ({ bus, proxy, expect }) => {
    const losses = [];
    const { service } = loop(bus, { url: proxy.url, reconnect: false, onClose: (error) => losses.push(error) });
    await service.start();
    proxy.cut();
    await expect.poll(() => service.health().status).toBe("failed");
    await service.close();
    expect(losses).toMatchObject([{ code: "UNAVAILABLE" }]);
  });

  it.for([
    ["once if the other socket was dead too, and shows it later", true, 1],
    ["again if the other socket has worked in between", false, 2],
  ] as const)("is called %s", async ([, isDead, calls], { bus, expect, onTestFinished }) => {
    const { url, sockets } = await separateSockets(bus.url, onTestFinished);
    const losses = [];
    const { service, heard, publisher, received } = loop(bus, { url, onClose: (error) => losses.push(error) });
    await service.start();
    const [first, second] = sockets;
    if (isDead) second.unpipe();
    first.destroy();
    await expect.poll(() => heard.connected).toHaveLength(3);
    if (!isDead) {
      await publisher.publish("Key", 1);
      await expect.poll(() => received).toEqual([1]);
    }
    second.destroy();
    await expect.poll(() => heard.connected).toHaveLength(4);
    expect(losses).toHaveLength(calls);
  });
});

describe.concurrent("a service that builds a new Connection in onClose", () => {
  /** Resolves after one cut, once the replacement has started. */
  async function rebuilding({ bus, proxy, expect }, rebuild, options = {}) {
    const serviceName = unique("rebuilt");
    const built = [];
    const build = () => {
      const { service } = loop(bus, {
        serviceName,
        url: proxy.url,
        ...options,
        onClose: () => rebuild(build, service),
      });
      built.push(service);
      return service.start();
    };
    await build();
    proxy.cut();
    await expect.poll(() => built[1]?.health().ready).toBe(true);
    return { built, warnings: () => bus.logs.filter((line) => line.includes(`"${serviceName}" has made a new`)) };
  }

  it.for([
    ["at once", (build) => build()],
    ["after a while", (build) => setTimeout(build, 300)],
  ])("%s is warned, and told of reconnect: false", async ([, rebuild], { bus, proxy, expect }) => {
    const { built, warnings } = await rebuilding({ bus, proxy, expect }, rebuild);
    await expect.poll(warnings).toEqual([expect.stringMatching(/^warn: .*reconnect: false/)]);
    expect(built).toHaveLength(2);
  });

  it.for([
    ["has reconnect: false", (build) => build(), { reconnect: false }],
    ["closes the old one afterwards", (build, old) => build().then(() => old.close()), {}],
  ])("is not warned if it %s", async ([, rebuild, options], { bus, proxy, expect }) => {
    const { warnings } = await rebuilding({ bus, proxy, expect }, rebuild, options);
    // A later service that is warned shows that the time for it has passed.
    const careless = await rebuilding({ bus, proxy: await bus.proxy(), expect }, (build) => build());
    await expect.poll(careless.warnings).toHaveLength(1);
    expect(warnings()).toEqual([]);
  });
});
