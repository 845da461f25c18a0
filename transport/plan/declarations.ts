import type { Declaration } from "../driver/driver.js";

/** Things that are declared together, in order. Such a group is known by its identity, so keep and reuse it. */
export type Declarations = readonly Declaration[];

/** What has to exist before a message is sent. */
export interface Prerequisites {
  readonly groups: readonly Declarations[];
  /** A declaration from before this moment, on the clock of `performance.now()`, is made again. */
  readonly since: number;
}
