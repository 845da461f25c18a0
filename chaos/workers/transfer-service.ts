import type { ConsumableEvent, Handler } from "hopline";
import { Inbox, type InboxContext } from "hopline/postgres";
import type { PoolClient } from "pg";
import { failsFirst, services, type Transfer } from "../transfers/workload.js";
import { joinBank } from "./banking.js";
import { settingsOf } from "./runtime.js";

const settings = settingsOf<"transfer-service">();
const { name, takes, table, gives } = services[settings.index] ?? services[0];
const bank = joinBank(settings, name);

async function book(
  { payload }: ConsumableEvent<Transfer>,
  { transaction, attempt }: InboxContext<PoolClient>,
): Promise<void> {
  await transaction.query(`insert into ${table} (id) values ($1)`, [payload.id]);
  if (table === "credits") {
    await transaction.query("update accounts set balance = balance + $2 where id = $1", [payload.to, payload.amount]);
  }
  await bank.publisherIn(transaction).publish(gives, payload);
  if (attempt === 1 && failsFirst(settings.seed, name, payload.id)) throw new Error("This attempt is fated to fail.");
  bank.reach("before-commit");
}

const handle: Handler<Transfer, Promise<void>> = settings.without === "inbox"
  ? (event, { attempt, signal }) => bank.transact((transaction) => book(event, { attempt, signal, transaction }))
  : new Inbox(bank.connection, { pool: bank.pool }).once(book);

bank.connection.addEventConsumer<Transfer>(takes, async (event, context) => {
  await handle(event, context);
  bank.reach("after-commit");
});
await bank.run();
