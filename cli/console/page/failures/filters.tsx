import type { JSX } from "preact";
import type { Overview } from "../../api.js";
import { type Address, amend } from "../address.js";

interface Props extends Pick<Address, "query"> {
  readonly overview: Overview;
  readonly reasons: readonly string[];
}

type Choices = readonly (readonly [value: string, label: string])[];

const periods: Choices = [
  ["15m", "Last 15 minutes"],
  ["1h", "Last hour"],
  ["24h", "Last 24 hours"],
  ["7d", "Last 7 days"],
];

export function Filters({ overview, query, reasons }: Props): JSX.Element {
  const services = new Set(overview.deadQueues.flatMap((queue) => (queue.parked === 0 ? [] : queue.services)));
  const named = (names: Iterable<string>): Choices =>
    [...names]
      .filter(Boolean)
      .sort()
      .map((name) => [name, name]);
  const field = (name: string): object => ({
    value: query[name] ?? "",
    onInput: (event: Event) => amend({ [name]: (event.target as HTMLInputElement).value, offset: undefined }),
  });
  const menu = (name: string, label: string, any: string, choices: Choices): JSX.Element => {
    const given = query[name];
    const all = given && !choices.some(([value]) => value === given) ? [...choices, ...named([given])] : choices;
    return (
      <select aria-label={label} {...field(name)}>
        <option value="">{any}</option>
        {all.map(([value, text]) => (
          <option key={value} value={value}>
            {text}
          </option>
        ))}
      </select>
    );
  };
  return (
    <search class="toolbar">
      <input
        type="search"
        class="wide"
        aria-label="Id or error"
        placeholder="Part of an id, or of an error's start"
        maxLength={200}
        {...field("text")}
      />
      <input
        type="text"
        aria-label="Type"
        placeholder="Type, such as Order.*"
        maxLength={200}
        spellcheck={false}
        {...field("type")}
      />
      {menu("service", "Service", "Any service", named(services))}
      {menu("reason", "Reason", "Any reason", named(reasons))}
      {menu("since", "Parked since", "Any time", periods)}
    </search>
  );
}
