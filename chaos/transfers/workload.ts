import { seeded } from "../random.js";

/** What a writer has taken from one account, and what is to arrive in another. */
export type Transfer = { readonly id: string; readonly from: number; readonly to: number; readonly amount: number };

/** Which half a run leaves out, to show that it can fail. */
export type Without = "inbox" | "outbox";

/** The moments at which a process can be told to die. */
export type Moment = "before-commit" | "after-commit" | "before-relay-commit";

export const accounts = 1000;
export const openingBalance = 1_000_000;

/**
 * A writer debits an account. "clearing" books that, and "ledger" credits the other account. Each step is a row in its
 * table, without any constraint that would catch a second one.
 */
export const services = [
  { name: "clearing", takes: "Transfer.Debited", table: "clearings", gives: "Transfer.Cleared" },
  { name: "ledger", takes: "Transfer.Cleared", table: "credits", gives: "Transfer.Credited" },
] as const;

export const tables = `
  create table accounts as select id, ${openingBalance}::bigint as balance from generate_series(0, ${accounts - 1}) as id;
  alter table accounts add primary key (id);
  create table debits (id text not null, at timestamptz not null default clock_timestamp());
  create table clearings (like debits including defaults);
  create table credits (like debits including defaults);
  create index on debits (at);
  create index on credits (at)`;

/** One in twenty is rolled back after it has been published. */
export function transferOf(seed: string, id: string): Transfer & { readonly rollsBack: boolean } {
  const random = seeded(seed, id);
  const upTo = (count: number): number => Math.floor(random() * count);
  return { id, from: upTo(accounts), to: upTo(accounts), amount: 1 + upTo(500), rollsBack: random() < 0.05 };
}

/** One in a hundred fails its first attempt, after it has written and published. */
export function failsFirst(seed: string, service: string, id: string): boolean {
  return seeded(seed, service, id)() < 0.01;
}
