import type { Table } from "../database/table.js";
import { ageColumn } from "./outbox-row.js";

/** What one service has in the outbox. */
export interface Backlog {
  /** The rows that wait to be sent. */
  readonly waiting: number;
  /** How long the first of those has waited, or 0. */
  readonly oldestAgeMs: number;
  /** The rows that the broker has refused for good: no such queue, no permission, or too large. */
  readonly setAside: number;
}

export async function backlogOf<Transaction>(
  table: Table<Transaction>,
  transaction: Transaction,
  service: string,
): Promise<{ backlog: Backlog; firstPosition: unknown }> {
  const [row] = await table.query(
    transaction,
    `select waiting, aside, oldest.position::text as first, ${ageColumn} as age
     from (
       select (count(*) filter (where not set_aside))::text as waiting, (count(*) filter (where set_aside))::text as aside
       from ${table.name} where service = $1::text
     ) as counts left join (
       select position, created_at from ${table.name} where service = $1::text and not set_aside order by position limit 1
     ) as oldest on true`,
    service,
  );
  const backlog = { waiting: Number(row?.waiting), oldestAgeMs: Number(row?.age), setAside: Number(row?.aside) };
  return { backlog, firstPosition: row?.first };
}
