import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { connect as dial } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { connect } from "amqplib";
import { type Broker, brokerFromEnv, ManagementApi, startBroker } from "hopline/tck";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { certificates } from "../../../test/certificates.js";
import { changedSettings } from "../throwaway/settings.js";

async function clientOf(url) {
  const connection = (await connect(url)).on("error", () => {});
  onTestFinished(() => connection.close().catch(() => {}));
  return { connection, channel: await connection.createConfirmChannel() };
}

function listens(url) {
  const socket = dial(Number(new URL(url).port), "127.0.0.1");
  return once(socket, "connect").then(
    () => Boolean(socket.destroy()),
    () => false,
  );
}

describe("a throwaway broker", () => {
  const tls = certificates();
  let broker: Broker;
  beforeAll(async () => {
    broker = await startBroker({ tls, mqtt: true, channelTickMs: 100, config: ["consumer_timeout = 200"] });
  });
  afterAll(() => broker?.stop());

  test("demands a client certificate on its TLS listener", async () => {
    await expect(connect(broker.amqpsUrl, { ca: tls.ca })).rejects.toThrow(/certificate required|closed|ECONNRESET/i);
    await expect((await connect(broker.amqpsUrl, tls)).close()).resolves.toBeUndefined();
  });

  test("runs with the configuration that it was given", async () => {
    const { channel } = await clientOf(broker.amqpUrl);
    const { queue } = await channel.assertQueue("overdue", { arguments: { "x-queue-type": "quorum" } });
    channel.sendToQueue(queue, Buffer.from("never acked"));
    const outcome = new Promise((resolve) => {
      channel.on("error", (error) => resolve(error.message));
      channel.consume(queue, (message) => message ?? resolve("cancelled"));
    });
    // From 4.3 the timeout applies to quorum queues alone, and cancels the consumer instead of closing its channel.
    expect(await outcome).toMatch(/^(3\.|4\.[0-2]\.)/.test(broker.version) ? /timed out.*200 ms/ : /^cancelled$/);
    expect(await broker.ctl("eval", "application:get_env(rabbit, consumer_timeout).")).toContain("{ok,200}");
  });

  test("names the settings that it changed, and runs with them", async () => {
    expect(broker.changedSettings).toEqual(
      expect.arrayContaining(["consumer_timeout = 200", "dead_letter_worker_publisher_confirm_timeout = 15000"]),
    );
    const setting = "application:get_env(rabbit, dead_letter_worker_publisher_confirm_timeout).";
    expect(await broker.ctl("eval", setting)).toContain("{ok,15000}");
    expect(changedSettings({ tuned: false })).toEqual([]);
  });

  test("is of the same release as the broker that the other tests share", async () => {
    const shared = await new ManagementApi(brokerFromEnv().managementUrl).version();
    expect(broker.version.split(".", 2)).toEqual(shared.split(".", 2));
  });

  test("accepts an MQTT client", async () => {
    const socket = dial(Number(new URL(broker.mqttUrl).port), "127.0.0.1");
    onTestFinished(() => void socket.destroy());
    const greeting = "\x00\x04MQTT\x04\xc2\x00\x3c\x00\x01c\x00\x05guest\x00\x05guest";
    socket.write(Buffer.from(`\x10${String.fromCharCode(greeting.length)}${greeting}`, "latin1"));
    expect([...(await once(socket, "data"))[0]]).toEqual([0x20, 2, 0, 0]);
  });

  test("has no peers to be cut off from", async () => {
    await expect(broker.cutOff()).rejects.toThrow("has no peers");
  });

  test("blocks publishers during a memory alarm", async () => {
    const { connection, channel } = await clientOf(broker.amqpUrl);
    const states = [];
    connection.on("blocked", (reason) => states.push(reason)).on("unblocked", () => states.push("unblocked"));
    await broker.raiseMemoryAlarm();
    channel.sendToQueue("nowhere", Buffer.from("x"));
    await expect.poll(() => states).toEqual(["low on memory"]);
    await broker.clearMemoryAlarm();
    await expect.poll(() => states).toEqual(["low on memory", "unblocked"]);
  });

  test("keeps its address and its data through a kill", async () => {
    await (await clientOf(broker.amqpUrl)).channel.assertQueue("kept", { durable: true });
    // RabbitMQ 3.10 may not have a new queue on disk yet, and an orderly stop sees to that.
    await broker.restart();
    const before = await clientOf(broker.amqpUrl);
    before.channel.sendToQueue("kept", Buffer.from("still here"), { persistent: true });
    await before.channel.waitForConfirms();
    await broker.kill();
    expect(await listens(broker.amqpUrl)).toBe(false);
    await broker.restart();
    const { channel } = await clientOf(broker.amqpUrl);
    await expect.poll(async () => (await channel.get("kept", { noAck: true })).content?.toString()).toBe("still here");
  }, 120_000);

  test("tells its clients of an orderly shutdown, and stays down once stopped", async () => {
    const { connection } = await clientOf(broker.amqpUrl);
    const [[reason]] = await Promise.all([once(connection, "close"), broker.shutDown()]);
    expect(reason.message).toContain("CONNECTION_FORCED");
    await broker.stop();
    await expect(broker.restart()).rejects.toThrow("stopped for good");
  });
});

test("nothing is left of a broker whose owner is killed", async () => {
  const TMPDIR = mkdtempSync(join(tmpdir(), "hopline-owner-"));
  onTestFinished(() => rmSync(TMPDIR, { recursive: true, force: true }));
  const program = 'import { startBroker } from "hopline/tck"; console.log((await startBroker()).amqpUrl);';
  const owner = spawn(process.execPath, ["--input-type=module", "--eval", program], {
    env: { ...process.env, TMPDIR },
    stdio: ["ignore", "pipe", "inherit"],
  });
  onTestFinished(() => void owner.kill("SIGKILL"));
  const url = String((await once(owner.stdout, "data"))[0]);
  expect([await listens(url), readdirSync(TMPDIR).length]).toEqual([true, 1]);
  owner.kill("SIGKILL");
  await expect.poll(async () => [await listens(url), readdirSync(TMPDIR)]).toEqual([false, []]);
}, 120_000);

test("a broker that cannot start says why", async () => {
  await expect(startBroker({ config: ["no_such_setting = 1"] })).rejects.toThrow(/exited while.*no_such_setting/s);
});
