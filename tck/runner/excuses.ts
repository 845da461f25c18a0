import { unclear } from "./failures.js";

// The kit sees the broker for itself, and all else through the adapter. These are the ways in which that can mislead.

export const RELAYED = unclear("The kit has only the adapter's word for what the transport gave it.");
export const PASSED_ON = unclear("The adapter may have dropped or changed this on its way to the transport.");
export const SCRIPTED = unclear("An adapter whose handler does not follow its script would give the same result.");
export const OUTCOME = unclear(
  "An adapter that does not await the call and report its error would give the same result.",
);
export const UNRECORDED = unclear(
  "The adapter reported no delivery in this scenario, so it may not be recording them.",
);
