import { chmodSync, existsSync, mkdtempSync, readFileSync, rmSync, statfsSync } from "node:fs";
import { tmpdir } from "node:os";

const inMemory = "/dev/shm";
const neededBytes = 4 * 2 ** 30;

/**
 * Moves the temporary files of this process and its children from /tmp into memory, where Linux has the room. A broker
 * syncs to disk for each vhost, queue and confirm. No test depends on that, since a killed process loses no written page.
 */
export function keepTemporaryFilesInMemory() {
  if (tmpdir() !== "/tmp" || !existsSync("/proc/mounts")) return;
  const mounts = readFileSync("/proc/mounts", "utf8").split("\n");
  const options = mounts.map((line) => line.split(" ")).findLast(([, path]) => path === inMemory)?.[3];
  // Some tests run programs that they have written there.
  if (!options?.startsWith("rw") || options.includes("noexec")) return;
  const { bavail, bsize } = statfsSync(inMemory);
  if (bavail * bsize < neededBytes) return;
  // Other programs leave caches there, which would hold on to the memory.
  const folder = mkdtempSync(`${inMemory}/hopline-`);
  // PostgreSQL runs as another user under root.
  chmodSync(folder, 0o1777);
  process.once("exit", () => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  process.env.TMPDIR = folder;
}
