import { brokerFromEnv, ManagementApi } from "hopline/tck";

/** The version of the shared broker. Those that tests start are of the same release. */
export const brokerVersion = await new ManagementApi(brokerFromEnv().managementUrl).version();

/** Whether the broker is of this release, such as `"4.3"`, or a later one. */
export const isFrom = (release: string) => brokerVersion.localeCompare(release, "en", { numeric: true }) >= 0;
