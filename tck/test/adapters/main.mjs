// The plain adapter, with the faults and habits that its arguments name.
import { writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { habits } from "./habits.mjs";
import { PlainService, protocolMethods } from "./plain-adapter.mjs";
import { PlainTransport } from "./plain-transport.mjs";
import { variants } from "./variants.mjs";

const chosen = process.argv
  .slice(2)
  .filter(Boolean)
  .map((name) => [...variants, ...habits].find(({ fault }) => fault === name));

// A variant's members replace the original ones, and get those as their first argument.
function alter(members, part) {
  for (const [name, replacement] of chosen.flatMap((variant) => Object.entries(variant[part] ?? {}))) {
    const original = members[name];
    members[name] = function (...args) {
      return replacement.call(this, original.bind(this), ...args);
    };
  }
}

const methods = protocolMethods();
alter(PlainTransport.prototype, "transport");
alter(PlainService.prototype, "service");
alter(methods, "methods");

for await (const line of createInterface({ input: process.stdin })) {
  const { id, method, params } = JSON.parse(line);
  let reply;
  try {
    reply = JSON.stringify({ id, result: (await methods[method](params)) ?? {} });
  } catch (error) {
    reply = JSON.stringify({ id, error: { code: -32000, message: error.message } });
  }
  writeFileSync(3, `${reply}\n`);
}
process.exit();
