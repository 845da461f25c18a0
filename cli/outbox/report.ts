import type { Backlog, SetAsideRow } from "hopline/postgres";
import { printable, quote } from "../../spec/text.js";
import { count, paint } from "../terminal.js";

export function backlogText(backlogs: readonly (Backlog & { service: string })[]): string {
  const lines = backlogs.map(({ service, waiting, oldestAgeMs, setAside }) => {
    const age = waiting > 0 ? `, the first for ${(oldestAgeMs / 1000).toFixed(1)} s` : "";
    return `${paint("bold", service)}: ${waiting} waiting${age}; ${paint(setAside > 0 ? "red" : "dim", `${setAside} set aside`)}\n`;
  });
  return lines.join("") || "The outbox is empty.\n";
}

export function rowsText(rows: readonly SetAsideRow[]): string {
  const entries = rows.map(({ position, service, routingKey, destination, id, writtenAt, bytes, error }) => {
    const what = printable(`${quote(routingKey)} from ${service} to ${quote(destination)}`);
    const details = paint("dim", `id ${id}, written ${writtenAt}, ${count(bytes, "byte")}`);
    return `${paint("bold", position)}  ${what}\n  ${details}\n  ${paint("red", error)}\n`;
  });
  return entries.join("") || "No row is set aside.\n";
}
