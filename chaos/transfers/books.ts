import { count, table } from "../figures.js";
import type { TransferSystem } from "./system.js";
import { accounts, openingBalance, services } from "./workload.js";

/** What one service has made of the transfers that were committed. */
export interface Step {
  readonly service: string;
  readonly lost: number;
  readonly doubled: number;
  /** Booked, although no writer has committed them. */
  readonly invented: number;
}

export interface Books {
  readonly committed: number;
  readonly steps: readonly Step[];
  /** The sum of all balances, less what it was at the start. */
  readonly imbalance: number;
}

/** Read from the database alone, since only that knows what a killed process has committed. */
export async function readBooks(system: TransferSystem): Promise<Books> {
  const steps: Step[] = [];
  for (const { name, table: booked } of services) {
    const lacking = (from: string, other: string): Promise<number> =>
      system.figure(`select count(*) from (select id from ${from} except select id from ${other}) as lacking`);
    steps.push({
      service: name,
      lost: await lacking("debits", booked),
      doubled: await system.figure(`select count(*) - count(distinct id) from ${booked}`),
      invented: await lacking(booked, "debits"),
    });
  }
  return {
    committed: await system.figure("select count(*) from debits"),
    steps,
    imbalance: (await system.figure("select sum(balance) from accounts")) - accounts * openingBalance,
  };
}

export function renderBooks({ committed, steps, imbalance }: Books): string {
  const rows = steps.map(({ service, lost, doubled, invented }) => [service, ...[lost, doubled, invented].map(count)]);
  const sum = `${count(committed)} transfers were committed. The sum of the balances is off by ${count(imbalance)}.`;
  return `${sum}\n\n${table([["Service", "Lost", "Doubled", "Never committed"], ...rows])}`;
}

export function faultsIn({ steps, imbalance }: Books): string[] {
  const found = steps.flatMap(({ service, lost, doubled, invented }) => [
    lost > 0 && `${service} never booked ${count(lost)} committed transfers`,
    doubled > 0 && `${service} booked ${count(doubled)} transfers again`,
    invented > 0 && `${service} booked ${count(invented)} transfers that were never committed`,
  ]);
  return [...found, imbalance !== 0 && "the ledger does not balance"].filter((fault) => fault !== false);
}
