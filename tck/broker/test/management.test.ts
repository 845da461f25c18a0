import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createTlsServer, globalAgent } from "node:https";
import { connect } from "amqplib";
import { brokerFromEnv, createVhost, ManagementApi } from "hopline/tck";
import { describe, expect, onTestFinished, test } from "vitest";
import { certificates } from "../../../test/certificates.js";

async function ownVhost(name?: string) {
  const vhost = await createVhost(brokerFromEnv(), name);
  onTestFinished(() => vhost.remove());
  return vhost;
}

async function httpServer(listener) {
  const server = createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://user:s3cret@127.0.0.1:${server.address().port}`;
}

describe("brokerFromEnv", () => {
  test.each([
    ["amqp://u:p%40@mq:5673/v", undefined, "http://u:p%40@mq:15672"],
    ["amqps://u:p@[::1]", "", "https://u:p@[::1]:15671"],
    ["amqp://u:p@mq", "http://admin/rabbit/", "http://u:p@admin/rabbit"],
    ["amqp://u:p@mq", "http://a:b@admin:1", "http://a:b@admin:1"],
  ])("finds the management API of %s, given %s", (amqpUrl, given, managementUrl) => {
    expect(brokerFromEnv({ RABBITMQ_URL: amqpUrl, RABBITMQ_MANAGEMENT_URL: given })).toEqual({
      amqpUrl,
      managementUrl,
    });
  });

  test("names the variable at fault without quoting it", () => {
    expect(() => brokerFromEnv({})).toThrow("RABBITMQ_URL is not set");
    expect(() => brokerFromEnv({ RABBITMQ_URL: "amqp://u:s3/cret@mq" })).toThrow(/^RABBITMQ_URL must be(?!.*cret)/);
    expect(() => brokerFromEnv({ RABBITMQ_URL: "amqp://mq", RABBITMQ_MANAGEMENT_URL: "mq:15672" })).toThrow(
      "RABBITMQ_MANAGEMENT_URL must be",
    );
  });
});

describe("a vhost", () => {
  test("shows what a client makes in it, whatever its name holds", async () => {
    const { amqpUrl, management } = await ownVhost(`a/b ?#%é ${crypto.randomUUID()}`);
    const client = await connect(amqpUrl);
    const channel = await client.createChannel();
    await channel.assertExchange("x/1", "topic");
    await channel.assertQueue("q?1");
    await channel.bindQueue("q?1", "x/1", "a.#");
    await channel.consume("q?1", () => {});

    expect(await management.exchanges()).toContainEqual(expect.objectContaining({ name: "x/1", type: "topic" }));
    expect(await management.queues()).toMatchObject([{ name: "q?1", durable: true }]);
    expect(await management.bindings()).toContainEqual(expect.objectContaining({ source: "x/1", routing_key: "a.#" }));
    await expect.poll(() => management.connections()).toHaveLength(1);
    await expect.poll(() => management.channels()).toHaveLength(1);
    await expect.poll(() => management.consumers()).toMatchObject([{ queue: { name: "q?1" } }]);
    await management.putPolicy("short", { pattern: "^q", definition: { "max-length": 1 } });
    await expect.poll(() => management.queue("q?1")).toMatchObject({ policy: "short" });

    await client.close();
    await management.deleteQueue("q?1");
    expect(await management.queue("q?1")).toBeUndefined();
  });

  test("is never one that existed before, and is gone after remove()", async () => {
    const vhost = await ownVhost();
    await expect(createVhost(brokerFromEnv(), vhost.name)).rejects.toThrow("exists already");
    await expect(vhost.management.queues()).resolves.toEqual([]);
    await vhost.remove();
    await expect(vhost.management.get(["vhosts", vhost.name])).rejects.toMatchObject({ status: 404 });
  });

  test("admits an AMQP user other than the management user", async () => {
    const access = brokerFromEnv();
    const management = new ManagementApi(access.managementUrl);
    const url = Object.assign(new URL(access.amqpUrl), { username: crypto.randomUUID(), password: "secret" });
    await management.putUser(url.username, url.password);
    onTestFinished(() => management.deleteUser(url.username));
    const vhost = await createVhost({ ...access, amqpUrl: url.href });
    onTestFinished(() => vhost.remove());
    await expect((await connect(vhost.amqpUrl)).close()).resolves.toBeUndefined();
  });
});

describe("the management client", () => {
  test("lists more than one page", async () => {
    const { amqpUrl, management } = await ownVhost();
    const client = await connect(amqpUrl, { noDelay: true });
    const channel = await client.createChannel();
    for (let n = 0; n < 500; n++) await channel.assertExchange(`x${n}`, "direct", { durable: false });
    await client.close();
    const names = (await management.exchanges()).map(({ name }) => name).filter((name) => name.startsWith("x"));
    expect(new Set(names).size).toBe(500);
  });

  test("refuses a name that would address the enclosing resource", async () => {
    const { management } = await ownVhost();
    for (const name of ["", ".", ".."]) await expect(management.deleteQueue(name)).rejects.toThrow("cannot address");
  });

  test("reports a wrong password without repeating it", async () => {
    const url = Object.assign(new URL(brokerFromEnv().managementUrl), { password: "s3cret" });
    await expect(new ManagementApi(url.href).version()).rejects.toThrow(
      /^(?!.*s3cret)GET .* 401.*Check the password.*$/,
    );
  });

  test("gives up on a server that never answers", async () => {
    const management = new ManagementApi(await httpServer(() => {}), { timeoutMs: 50 });
    await expect(management.version()).rejects.toThrow(/^(?!.*s3cret)GET .* got no answer \(waited 50 ms\).*$/);
  });

  test("gives up on an answer that never ends", async () => {
    const management = new ManagementApi(await httpServer((_, response) => response.write("{")), { timeoutMs: 200 });
    await expect(management.version()).rejects.toThrow("got no answer (waited 200 ms)");
  });

  test("follows a redirect on the same server, and takes its credentials to no other", async () => {
    const asked = [];
    const other = new URL(await httpServer(({ url }, response) => response.end(`${asked.push(url)}`))).origin;
    const moves = { "/api/near": "/api/here", "/api/far": `${other}/api/here`, "/api/circle": "/api/circle" };
    const management = new ManagementApi(
      await httpServer(({ url }, response) =>
        moves[url] ? response.writeHead(307, { location: moves[url] }).end() : response.end('"found"'),
      ),
    );
    expect(await management.get("near")).toBe("found");
    for (const path of ["far", "circle"]) await expect(management.get(path)).rejects.toMatchObject({ status: 307 });
    expect(asked).toEqual([]);
  });

  test("speaks TLS, and only to a server that Node.js trusts", async () => {
    const { ca, cert, key } = certificates();
    const server = createTlsServer({ cert, key }, (_, response) => response.end('"found"')).listen(0, "127.0.0.1");
    await once(server, "listening");
    onTestFinished(() => {
      delete globalAgent.options.ca;
      server.close().closeAllConnections();
    });
    const management = new ManagementApi(`https://user:s3cret@127.0.0.1:${server.address().port}`);
    await expect(management.get("here")).rejects.toThrow("got no answer (UNABLE_TO_VERIFY_LEAF_SIGNATURE)");
    globalAgent.options.ca = ca;
    expect(await management.get("here")).toBe("found");
  });

  test("notices a server that is not the management API", async () => {
    const management = new ManagementApi(await httpServer((_, response) => response.end("<html>\n</html>")));
    await expect(management.version()).rejects.toThrow("did not answer in JSON");
  });
});
