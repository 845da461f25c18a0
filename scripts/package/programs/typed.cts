import type { Connection } from "hopline";

export function start(connection: Connection): Promise<void> {
  return connection.start();
}
