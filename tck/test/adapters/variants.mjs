import { behaviourFaults } from "./faults/behaviour.mjs";
import { coreFaults } from "./faults/core.mjs";
import { resilienceFaults } from "./faults/resilience.mjs";
import { wireFaults } from "./faults/wire.mjs";

/**
 * Broken variants of the plain adapter. Each names its one fault, the scenario meant to catch it and the evidence
 * that the failure must show, and who is to `blame` if not the transport.
 * It replaces members of the `transport`, the `service` or the protocol's `methods`.
 */
export const variants = [...coreFaults, ...wireFaults, ...behaviourFaults, ...resilienceFaults];
