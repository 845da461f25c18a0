import { HoplineError } from "../base/errors.js";
import { toError } from "../base/thrown.js";
import type { BrokerConnection, DialOptions, Driver } from "../driver/driver.js";

let amqplibDriver: Promise<Driver> | undefined;
let memoryDriver: Promise<Driver> | undefined;

/** Connects with the driver that the address asks for, which is loaded only now. */
export async function dial(options: DialOptions): Promise<BrokerConnection> {
  const driver = await (options.address.protocol === "memory" ? loadMemoryDriver() : loadAmqplibDriver());
  return driver(options);
}

function loadAmqplibDriver(): Promise<Driver> {
  amqplibDriver ??= import("../driver/amqplib/connection.js").then(
    ({ dialAmqplib }) => dialAmqplib,
    (cause) => {
      const advice = "If this program is bundled, see docs/packaging.md#bundlers; if not, install hopline again.";
      const message = `Cannot load amqplib: ${toError(cause).message}. ${advice}`;
      throw new HoplineError("MISSING_DEPENDENCY", message, { cause });
    },
  );
  return amqplibDriver;
}

/** Imports once: under a test runner each import takes time, in which a connection would look idle. */
export function loadMemoryDriver(): Promise<Driver> {
  memoryDriver ??= import("../driver/memory/connection.js").then(({ dialMemory }) => dialMemory);
  return memoryDriver;
}
