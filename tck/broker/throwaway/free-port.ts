import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { createServer } from "node:net";

/**
 * A port below the range that systems give to outgoing connections and to `listen(0)`,
 * so that it is still free when a killed node comes back for it.
 */
export async function freePort(): Promise<number> {
  for (let attempt = 0; attempt < 100; attempt++) {
    const port = randomInt(16_000, 32_000);
    if ((await canListen(port)) && (await claim(port))) return port;
  }
  throw new Error("No port from 16000 to 31999 can be opened on 127.0.0.1. Check that loopback is up.");
}

/**
 * A node leaves its ports unbound while it starts or is down, when another process could pick them for a node of its
 * own. Holding the UDP port of the same number tells every process that it is taken, until this one ends.
 */
export function claim(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = createSocket("udp4").unref();
    socket.on("error", () => socket.close(() => resolve(false)));
    socket.bind({ port, address: "127.0.0.1", exclusive: true }, () => resolve(true));
  });
}

function canListen(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer().on("error", () => resolve(false));
    server.listen(port, "127.0.0.1", () => server.close(() => resolve(true)));
  });
}
