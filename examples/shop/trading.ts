/* Keeps the shop busy, with some failures, and starts `hopline console` on it. */

import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { NodeTracerProvider } from "@opentelemetry/sdk-trace-node";
import { type Connection, PermanentError } from "hopline";
import { billing, checkOut, logger, mailer, sentEmails, storefront, warehouse } from "./services.js";

const shop = [storefront, billing, warehouse, mailer];
// The console tells of the failures, and the terminal keeps its address in sight.
logger.error = () => {};
// No span is exported, but each order gets a trace id.
const tracing = new NodeTracerProvider();
tracing.register();

/** Has a service's handlers fail where `failureFor` gives an error. A message that has been redriven gets through. */
function sabotage(service: Connection, failureFor: (payload: Record<string, string>) => Error | false): void {
  service.use({
    consume(message, next) {
      const { payload, deliveryInfo } = message.event;
      const failure = !deliveryInfo.headers["hopline-redrives"] && failureFor(payload as Record<string, string>);
      if (failure) throw failure;
      return next(message);
    },
  });
}

const isEvery = (nth: number, text = ""): boolean => Number(/\d+/.exec(text)?.[0]) % nth === 3;

sabotage(
  billing,
  ({ orderId }) => isEvery(53, orderId) && new Error(`the card gateway answered with status 503 for ${orderId}`),
);
sabotage(
  mailer,
  ({ to, subject }) =>
    isEvery(71, to) && !!subject?.startsWith("Receipt") && new PermanentError(`the mailbox of ${to} is full`),
);
sabotage(
  warehouse,
  ({ orderId }) => isEvery(127, orderId) && new PermanentError(`no carrier delivers to the address of ${orderId}`),
);

/** Customers come in waves. */
async function trade(signal: AbortSignal): Promise<void> {
  for (let number = 1; !signal.aborted; number++) {
    const basket = {
      orderId: `A-${number}`,
      email: `buyer${number}@example.com`,
      sku: "teapot",
      quantity: 1 + (number % 3),
    };
    await tracing.getTracer("shop").startActiveSpan("checkout", (span) =>
      checkOut(basket)
        .catch(() => {})
        .finally(() => span.end()),
    );
    sentEmails.length = 0;
    await sleep(300 - 200 * Math.sin(number / 25));
  }
}

async function showConsole(args: readonly string[]): Promise<number> {
  const command = fileURLToPath(new URL("../../cli/main.js", import.meta.url));
  const child = spawn(process.execPath, [command, "console", "-", "--allow-writes", ...args], {
    stdio: ["pipe", "inherit", "inherit"],
  });
  child.stdin.on("error", () => {}).end(JSON.stringify(shop.map((service) => service.topology())));
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.on(signal, () => child.kill(signal));
  const [code] = await once(child, "close");
  return code ?? 1;
}

const closing = new AbortController();
try {
  await Promise.all(shop.map((service) => service.start()));
  void trade(closing.signal);
  console.error("The shop is open, and now and then an order fails. Open this address:");
  process.exitCode = await showConsole(process.argv.slice(2));
} catch (error) {
  console.error(`The demo failed. ${(error as Error).message}`);
  process.exitCode = 1;
} finally {
  closing.abort();
  await Promise.all(shop.map((service) => service.close({ timeoutMs: 500 })));
}
