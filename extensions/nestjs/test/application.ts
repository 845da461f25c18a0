import { Module } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import { Connection } from "hopline";
import { HoplineModule } from "hopline/nestjs";
import { TestBroker } from "hopline/testing";
import { onTestFinished } from "vitest";

export const nestVersion = Number(process.env.NEST_VERSION ?? 12);

export function moduleOf(metadata, name = "App") {
  const module = { [name]: class {} }[name];
  Module(metadata)(module);
  return module;
}

/** An application that has not been initialised. It is closed when the test ends. */
export async function create(metadata) {
  const logs: string[] = [];
  const write =
    (level) =>
    (...parts) =>
      logs.push(`${level}: ${parts.filter(Boolean).join(" | ")}`);
  const logger = { log: write("log"), warn: write("warn"), error: write("error") };
  const app = await NestFactory.create(moduleOf(metadata), { logger, abortOnError: false });
  onTestFinished(() => app.close());
  return { app, logs };
}

/** The service "billing" on an in-process broker, and the service "shop" to talk to it. */
export async function billing(metadata, options = {}, beforeInit = (_app) => {}) {
  const broker = new TestBroker();
  const hopline = HoplineModule.forRoot({ url: broker.url, serviceName: "billing", ...options });
  const { app, logs } = await create({ ...metadata, imports: [hopline, ...(metadata.imports ?? [])] });
  beforeInit(app);
  await app.init();

  const shop = new Connection({ url: broker.url, serviceName: "shop" });
  const events = shop.addEventPublisher();
  const requests = shop.addServiceRequestPublisher("billing");
  onTestFinished(() => shop.close());
  await shop.start();
  /** Publishes an event, and waits until it has been dealt with. */
  const send = async (key, payload: unknown = {}, headers = undefined) => {
    await events.publish(key, payload, headers);
    await broker.idle();
  };
  return { app, logs, broker, shop, events, requests, send };
}
