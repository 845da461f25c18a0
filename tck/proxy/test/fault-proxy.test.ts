import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import amqp from "amqplib";
import { brokerFromEnv, FaultProxy } from "hopline/tck";
import { describe, expect, onTestFinished, test } from "vitest";

async function proxyTo(url, options) {
  const proxy = await FaultProxy.start(url, options);
  onTestFinished(() => proxy.close());
  return proxy;
}

function watch(socket) {
  const chunks = [];
  socket.on("data", (chunk) => chunks.push(chunk)).on("error", () => {});
  onTestFinished(() => void socket.destroy());
  return { socket, bytes: () => Buffer.concat(chunks), heard: () => Buffer.concat(chunks).toString() };
}

/** A plain TCP server stands where the broker would, so that both ends of each link can be watched. */
async function rig(options) {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close());
  const proxy = await proxyTo(`amqp://127.0.0.1:${server.address().port}`, options);
  const dial = () => watch(connect(Number(new URL(proxy.url).port), "127.0.0.1"));
  const link = async () => {
    const client = dial();
    const [socket] = await once(server, "connection");
    return { client, broker: watch(socket) };
  };
  /** A round trip on a new link: whatever an older link was going to pass on has arrived by its end. */
  const settle = async () => {
    const { client, broker } = await link();
    client.socket.write("ping");
    await once(broker.socket, "data");
    broker.socket.end("pong");
    await once(client.socket, "close");
  };
  return { proxy, server, dial, link, settle };
}

describe("an open link", () => {
  test("holds what a client sends for delayMs", async () => {
    const { client, broker } = await (await rig({ delayMs: 50 })).link();
    const sentAt = performance.now();
    client.socket.write("up");
    await once(broker.socket, "data");
    expect(performance.now() - sentAt).toBeGreaterThan(45);
    await expect(FaultProxy.start("amqp://127.0.0.1", { delayMs: -1 })).rejects.toThrow(
      "delayMs must be a whole number",
    );
  });

  test("holds back in a stall what it was delaying", async () => {
    const { proxy, link, settle } = await rig({ delayMs: 200 });
    const { client, broker } = await link();
    client.socket.write("up");
    broker.socket.write("down");
    await once(client.socket, "data");
    proxy.stall();
    await settle();
    expect(broker.heard()).toBe("");
    proxy.restore();
    await expect.poll(broker.heard).toBe("up");
  });

  test.each([0, 20])("carries every byte in order, up to the close, with a delay of %i ms", async (delayMs) => {
    const { proxy, link } = await rig({ delayMs });
    const { client, broker } = await link();
    const sent = randomBytes(8 << 20);
    client.socket.end(sent);
    await once(broker.socket, "close");
    expect(broker.bytes().equals(sent)).toBe(true);
    await expect.poll(() => proxy.openConnections).toBe(0);
    expect(proxy.acceptedConnections).toBe(1);
  });

  test.each([
    ["both", "", ""],
    ["toClient", "", "up"],
    ["toBroker", "down", ""],
  ])("stalled %s holds that traffic until restored", async (direction, atClient, atBroker) => {
    const { proxy, link, settle } = await rig();
    const { client, broker } = await link();
    proxy.stall(direction);
    client.socket.write("up");
    broker.socket.write("down");
    await settle();
    expect([client.heard(), broker.heard()]).toEqual([atClient, atBroker]);
    proxy.restore();
    await expect.poll(() => [client.heard(), broker.heard()]).toEqual(["down", "up"]);
  });

  test("hides the broker's close while stalled", async () => {
    const { proxy, link, settle } = await rig();
    const { client, broker } = await link();
    proxy.stall();
    broker.socket.end("bye");
    await settle();
    expect(client.socket.closed).toBe(false);
    proxy.restore();
    await once(client.socket, "close");
    expect(client.heard()).toBe("bye");
  });

  test("when cut closes both sides, and drops what was held", async () => {
    const { proxy, link, settle } = await rig();
    const { client, broker } = await link();
    proxy.stall();
    client.socket.write("held");
    await settle();
    proxy.cut();
    await expect.poll(() => client.socket.closed && broker.socket.closed).toBe(true);
    expect(broker.heard()).toBe("");
  });

  test("when cut on the client's side stays open for the broker until restored", async () => {
    const { proxy, link, settle } = await rig();
    const { client, broker } = await link();
    proxy.cut("client");
    await expect.poll(() => client.socket.closed).toBe(true);
    broker.socket.write("heartbeat");
    await settle();
    expect(broker.socket.closed).toBe(false);
    proxy.restore();
    await expect.poll(() => broker.socket.closed).toBe(true);
  });
});

describe("a new connection", () => {
  test("is closed when nothing listens behind the proxy", async () => {
    const { server, dial } = await rig();
    server.close();
    const client = dial();
    await expect.poll(() => client.socket.closed).toBe(true);
  });

  test("meets silence for as long as the client keeps it open", async () => {
    const { proxy, dial, settle } = await rig();
    proxy.silence();
    const client = dial();
    client.socket.write("AMQP");
    await expect.poll(() => proxy.openConnections).toBe(1);
    proxy.restore();
    await settle();
    expect([client.heard(), client.socket.closed]).toEqual(["", false]);
    client.socket.destroy();
    await expect.poll(() => proxy.openConnections).toBe(0);
  });

  test.each(["refuse", "closeMidHandshake"])("to a real broker fails after %s() until restored", async (fault) => {
    const proxy = await proxyTo(brokerFromEnv().amqpUrl);
    proxy[fault]();
    await expect(amqp.connect(proxy.url)).rejects.toThrow(/ECONNRESET|EPIPE|closed/i);
    proxy.restore();
    await (await amqp.connect(proxy.url)).close();
    expect(proxy.acceptedConnections).toBe(2);
    await expect.poll(() => proxy.openConnections).toBe(0);
  });
});

test("the proxy's URL keeps everything but the address", async () => {
  const proxy = await proxyTo("amqps://u:p%40@[::1]/a%2Fb?heartbeat=1");
  expect(proxy.url).toMatch(/^amqps:\/\/u:p%40@127\.0\.0\.1:\d+\/a%2Fb\?heartbeat=1$/);
});
