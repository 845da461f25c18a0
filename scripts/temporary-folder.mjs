import { existsSync, readFileSync, statfsSync } from "node:fs";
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
  if (bavail * bsize >= neededBytes) process.env.TMPDIR = inMemory;
}
