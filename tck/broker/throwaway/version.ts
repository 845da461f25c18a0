export type Environment = Readonly<Record<string, string | undefined>>;

/** What Docker and conda-forge are asked for when no version is. docker-compose.yml has it too. */
export const defaultVersion = "4";

/** The version that `HOPLINE_RABBITMQ_VERSION` asks for, if any. */
export function wantedVersion(env: Environment = process.env): string | undefined {
  const wanted = env.HOPLINE_RABBITMQ_VERSION || undefined;
  if (wanted === undefined || /^(0|[1-9]\d*)(\.(0|[1-9]\d*)){0,2}$/.test(wanted)) return wanted;
  throw new Error(
    `HOPLINE_RABBITMQ_VERSION is ${JSON.stringify(wanted)}. Set it to a version such as 4.2 or 4.2.5, or unset it.`,
  );
}

/** `"4.2"` stands for 4.2.0 and 4.2.5, but not for 4.20.0. */
export function isVersion(version: string, wanted: string): boolean {
  const parts = version.split(/[.+-]/);
  return wanted.split(".").every((part, index) => part === parts[index]);
}

export function isAtLeast(version: string, least: string): boolean {
  return version.localeCompare(least, "en", { numeric: true }) >= 0;
}

/** Throws unless the broker that `origin` names is of the wanted version. */
export function checkVersion(version: string, wanted: string | undefined, origin: string): void {
  if (wanted === undefined || isVersion(version, wanted)) return;
  throw new Error(`HOPLINE_RABBITMQ_VERSION asks for ${wanted}, but ${origin} is RabbitMQ ${version}. Change either.`);
}
