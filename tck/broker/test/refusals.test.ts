import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { startBroker, startCluster } from "hopline/tck";
import { expect, test } from "vitest";
import { findSource } from "../throwaway/source.js";

test("a broker of another version than was asked for is refused", async () => {
  const source = await findSource();
  const image = process.env.RABBITMQ_IMAGE || `rabbitmq:${process.env.HOPLINE_RABBITMQ_VERSION || 4}-management`;
  const named = source.runtime === "local" ? { HOPLINE_RABBITMQ_BIN: source.scripts } : { RABBITMQ_IMAGE: image };
  const program = 'import { startBroker } from "hopline/tck"; await (await startBroker()).stop();';
  const env = { ...process.env, ...named, HOPLINE_RABBITMQ_VERSION: "2.8" };
  await expect(
    promisify(execFile)(process.execPath, ["--input-type=module", "--eval", program], { env }),
  ).rejects.toThrow(/asks for 2\.8, but .* is RabbitMQ [34]\./);
}, 120_000);

test("wrong options are named before anything starts", async () => {
  await expect(startCluster(0)).rejects.toThrow("size must be a whole number");
  await expect(startBroker({ channelTickMs: 0.5 })).rejects.toThrow("channelTickMs must be");
  await expect(startBroker({ tls: { ca: "ca.pem", cert: "", key: "" } })).rejects.toThrow("tls.ca must be PEM text");
});
