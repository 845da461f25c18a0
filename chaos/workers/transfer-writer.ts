import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { services, transferOf } from "../transfers/workload.js";
import { joinBank } from "./banking.js";
import { settingsOf } from "./runtime.js";

const settings = settingsOf<"transfer-writer">();
// The writers leave the sending to relays in processes of their own, which are writers without a rate.
const bank = joinBank(settings, "accounts", settings.perSecond === 0);
const loops = settings.perSecond === 0 ? 0 : 3;
const life = randomBytes(4).toString("hex");
let count = 0;
let isStopping = false;

async function transfer(): Promise<void> {
  const { rollsBack, ...payload } = transferOf(settings.seed, `${life}-${count++}`);
  await bank.transact(async (transaction) => {
    await transaction.query(
      "with debit as (insert into debits (id) values ($1)) update accounts set balance = balance - $3 where id = $2",
      [payload.id, payload.from, payload.amount],
    );
    await bank.publisherIn(transaction).publish(services[0].takes, payload);
    if (rollsBack) throw new Error("This transfer is fated to be rolled back.");
    bank.reach("before-commit");
  });
  bank.reach("after-commit");
}

async function keepTransferring(): Promise<void> {
  while (!isStopping) await Promise.all([transfer().catch(() => {}), sleep((1000 * loops) / settings.perSecond)]);
}

let running: Promise<unknown> | undefined;
await bank.run(async () => {
  isStopping = true;
  await running;
});
running = Promise.all(Array.from({ length: loops }, keepTransferring));
