import type { ComponentChildren, JSX } from "preact";
import { useState } from "preact/hooks";
import type { MessageContent } from "../../api.js";
import { download, messageOf } from "../client.js";
import { sizeText } from "../format.js";
import { Notice } from "./notice.js";

/** Names and values. One without a value is left out. */
export function Facts({ rows }: { rows: readonly (readonly [string, ComponentChildren])[] }): JSX.Element {
  return (
    <dl class="facts">
      {rows
        .filter(([, value]) => value !== undefined)
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

interface SheetProps {
  /** Where the server has it. */
  readonly path: string;
  readonly messageKey: string;
  readonly content: MessageContent;
}

/** A message's payload, attributes and headers. */
export function MessageSheet({ path, messageKey, content }: SheetProps): JSX.Element {
  const { id, body, contentType, contentEncoding, attributes, headers } = content;
  const [problem, setProblem] = useState<string>();
  const extension = contentEncoding || body.kind === "bytes" ? "bin" : body.kind === "json" ? "json" : "txt";
  const fileName = `${id.replace(/[^\w-]+/g, "_").slice(0, 64) || "message"}.${extension}`;
  const save = (): unknown =>
    download(`${path}/body`, { key: messageKey }, fileName).catch((error) => setProblem(messageOf(error)));
  return (
    <>
      <div class="section-head">
        <h3>Payload</h3>
        <small>{[sizeText(body.bytes), contentType, contentEncoding].filter(Boolean).join(" · ")}</small>
        <button type="button" onClick={save}>
          Download
        </button>
      </div>
      {problem && <Notice tone="error">{problem}</Notice>}
      {body.problem && <Notice tone="warning">Undecodable: {body.problem}.</Notice>}
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls */}
      <pre class="payload" tabIndex={0}>
        {body.text || "(empty)"}
      </pre>
      {(body.isCut || body.kind === "bytes") && (
        <p class="muted">
          {body.kind === "bytes" && "Bytes, in hexadecimal. "}
          {body.isCut && "This is only the start. The download has all of it."}
        </p>
      )}
      <h3>Attributes</h3>
      {attributes.length > 0 ? (
        <Facts rows={attributes} />
      ) : (
        <p class="muted">It has no CloudEvents attributes among its headers.</p>
      )}
      <h3>Headers</h3>
      {headers.length > 0 ? <Facts rows={headers} /> : <p class="muted">It has no other headers.</p>}
    </>
  );
}
