import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { FailureGroup, ParkedPage } from "../../api.js";
import { amend, hrefWith } from "../address.js";
import type { Query } from "../client.js";
import { agoText, figureText } from "../format.js";
import { Notice } from "../parts/notice.js";
import { useAnswer } from "../use-answer.js";
import { ChangeButtons, type OnChange } from "./change-dialog.js";

interface Props {
  readonly group: FailureGroup;
  readonly filter: Query;
  readonly version: string;
  readonly isOpen: boolean;
  readonly offset: string | undefined;
  readonly onChange: OnChange;
}

/** The messages of one service that have failed in one way. */
export function Group(props: Props): JSX.Element {
  const { group, filter, isOpen, onChange } = props;
  const { id, count, reason, error, types, redriven, firstParkedAt, lastParkedAt } = group;
  const [first, last] = [agoText(firstParkedAt), agoText(lastParkedAt)];
  const notes = [
    types.join(", "),
    first === last ? last : `first ${first}, last ${last}`,
    redriven > 0 && `${figureText(redriven)} redriven before`,
  ];
  return (
    <article class="card group">
      <header>
        <a data-row href={hrefWith({ group: isOpen ? undefined : id, offset: undefined })} aria-expanded={isOpen}>
          <span class="count">{figureText(count)}</span>
          <span class="what">
            <span class="cause">{error || "No error was recorded"}</span>
            <small>
              <span class="chip">{reason || "no reason"}</span> {notes.filter(Boolean).join(" · ")}
            </small>
          </span>
        </a>
        <ChangeButtons
          onChange={onChange}
          what={count > 1 ? " all" : ""}
          choice={{ filter: { ...filter, group: id } }}
        />
      </header>
      {isOpen && <Messages {...props} />}
    </article>
  );
}

function Messages({ group, filter, version, offset, onChange }: Props): JSX.Element | null {
  const { value: page, problem } = useAnswer<ParkedPage>(
    "failures/messages",
    { ...filter, group: group.id, offset },
    version,
  );
  // A selection is of one list. Under another filter, or once messages have left, it would hold some that are not in sight.
  const list = JSON.stringify([filter, group.count]);
  const [selection, setSelection] = useState({ list, keys: [] as string[] });
  if (!page) return problem ? <Notice tone="error">{problem}</Notice> : null;
  const keys = selection.list === list ? selection.keys : [];
  const select = (some: readonly string[], isOn: boolean): void =>
    setSelection({ list, keys: [...keys.filter((key) => !some.includes(key)), ...(isOn ? some : [])] });
  const box = (some: readonly string[], label: string): JSX.Element => (
    <input
      type="checkbox"
      aria-label={label}
      checked={some.every((key) => keys.includes(key))}
      onChange={(event) => select(some, event.currentTarget.checked)}
    />
  );
  const turn = (label: string, to: number): JSX.Element => (
    <button
      type="button"
      disabled={to < 0 || to >= page.total}
      onClick={() => amend({ offset: to > 0 ? String(to) : undefined })}
    >
      {label}
    </button>
  );
  return (
    <>
      <table class="messages">
        <thead>
          <tr>
            {onChange && (
              <th class="pick">
                {box(
                  page.messages.map(({ key }) => key),
                  "Select all on this page",
                )}
              </th>
            )}
            <th>Id</th>
            <th class="optional">Type</th>
            <th class="optional">Error</th>
            <th class="optional number">Attempts</th>
            <th class="when">Parked</th>
          </tr>
        </thead>
        <tbody>
          {page.messages.map(({ key, id, type, error, attempts, parkedAt }) => (
            <tr key={key}>
              {onChange && <td class="pick">{box([key], `Select ${id}`)}</td>}
              <td>
                <a data-row class="code" href={hrefWith({ message: key })}>
                  {id || "(no id)"}
                </a>
              </td>
              <td class="optional">{type}</td>
              <td class="optional muted">{error}</td>
              <td class="optional number">{attempts || ""}</td>
              <td class="when" title={parkedAt}>
                {agoText(parkedAt)}
              </td>
            </tr>
          ))}
        </tbody>
      </table>
      {(keys.length > 0 || page.total > page.size) && (
        <footer>
          {keys.length > 0 && <ChangeButtons onChange={onChange} what={` ${keys.length} selected`} choice={{ keys }} />}
          {page.total > page.size && (
            <div class="pages">
              <small>
                {figureText(page.offset + 1)} to {figureText(page.offset + page.messages.length)} of{" "}
                {figureText(page.total)}
              </small>
              {turn("Older", page.offset - page.size)}
              {turn("Newer", page.offset + page.size)}
            </div>
          )}
        </footer>
      )}
    </>
  );
}
