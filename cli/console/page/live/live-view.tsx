import type { ComponentChildren, JSX } from "preact";
import { useState } from "preact/hooks";
import type { MessageContent, Overview } from "../../api.js";
import { amount } from "../../wording.js";
import { type Address, closeMessage, go, hrefOf, hrefWith } from "../address.js";
import { clockText, figureText, sizeText } from "../format.js";
import { Dialog } from "../parts/dialog.js";
import { Facts, MessageSheet } from "../parts/message-sheet.js";
import { Empty, Notice } from "../parts/notice.js";
import { useAnswer } from "../use-answer.js";
import { useKeys } from "../use-keys.js";
import { type Line, useWatch, type Watch } from "./use-watch.js";

interface Props extends Pick<Address, "query"> {
  readonly overview: Overview;
}

export function LiveView({ overview: { streams }, query: { stream, keys = "", message } }: Props): JSX.Element {
  const [attempt, setAttempt] = useState(0);
  const watch = useWatch(stream, keys, attempt);
  const [pause, setPause] = useState<{ of: string; watch: Watch }>();
  const of = JSON.stringify([stream, keys]);
  const paused = pause?.of === of ? pause.watch : undefined;
  const togglePause = (): void => setPause(paused || !stream ? undefined : { of, watch });
  useKeys({ p: togglePause });
  const { lines } = paused ?? watch;

  if (streams.length === 0 && !stream) {
    return (
      <Empty title="This vhost has no stream yet">
        <p>A stream is made when the first service that publishes or consumes events starts.</p>
      </Empty>
    );
  }
  return (
    <>
      <Chooser
        key={of}
        {...{ streams, stream, keys }}
        onStart={() => watch.status === "refused" && setAttempt(attempt + 1)}
      >
        {stream && (
          <>
            <button type="button" onClick={togglePause}>
              {paused ? "Resume" : "Pause"}
            </button>
            <a class="button" href={hrefOf("live", { keys })}>
              Stop
            </a>
          </>
        )}
      </Chooser>
      {watch.remark && (
        <Notice tone={watch.status === "watching" ? "info" : "error"}>
          {watch.remark} {watch.status === "lost" && "Events are missed until the console is back."}
        </Notice>
      )}
      {(watch.status === "watching" || lines.length > 0) && (
        <p class="muted tally">
          <span class={`dot ${watch.status === "watching" && !paused ? "good" : ""}`} />
          {paused ? `Paused. ${amount(watch.seen - paused.seen, "event")} since` : amount(watch.seen, "event")}
          {watch.dropped > 0 && `. ${figureText(watch.dropped)} dropped to keep up: name fewer keys to see them all`}
        </p>
      )}
      {lines.length > 0 && (
        <ol class="card events">
          {lines.map((line) => (
            <EventLine key={line.number} line={line} />
          ))}
        </ol>
      )}
      {lines.length === 0 && watch.status === "idle" && (
        <Empty title="Watch a stream as it flows">
          <p>You get copies through a queue of your own, and no service misses anything.</p>
          <p>
            In a key, <code>*</code> stands for one word, and <code>#</code> for any number.
          </p>
        </Empty>
      )}
      {lines.length === 0 && watch.status === "watching" && (
        <Empty title="No event yet">
          <p>
            What is published to {stream} from now on{keys && ", with such a key,"} shows here.
          </p>
        </Empty>
      )}
      {message && <EventDrawer key={message} messageKey={message} />}
    </>
  );
}

interface ChooserProps {
  readonly streams: readonly string[];
  readonly stream: string | undefined;
  readonly keys: string;
  readonly children: ComponentChildren;
  onStart(): void;
}

/** What is chosen here counts once it is submitted. */
function Chooser({ streams, children, onStart, ...watched }: ChooserProps): JSX.Element {
  const [stream, setStream] = useState(watched.stream ?? (streams.includes("events") ? "events" : streams[0]));
  const [keys, setKeys] = useState(watched.keys);
  const start = (event: Event): void => {
    event.preventDefault();
    go(hrefOf("live", { stream, keys: keys.trim() }));
    onStart();
  };
  return (
    <form class="toolbar" onSubmit={start}>
      <select aria-label="Stream" value={stream} onInput={(event) => setStream(event.currentTarget.value)}>
        {[...new Set([stream, ...streams])].sort().map((name) => (
          <option key={name} value={name}>
            {name}
          </option>
        ))}
      </select>
      <input
        type="search"
        class="wide"
        aria-label="Keys"
        placeholder="All keys, or some such as Order.# Payment.Taken"
        spellcheck={false}
        value={keys}
        onInput={(event) => setKeys(event.currentTarget.value)}
      />
      <button type="submit" class="primary">
        Watch
      </button>
      {children}
    </form>
  );
}

function EventLine({ line }: { line: Line }): JSX.Element {
  if ("gap" in line) return <li class="missing">The connection was lost here</li>;
  if ("dropped" in line) return <li class="missing">{amount(line.dropped, "event")} dropped</li>;
  const { key, receivedAt, routingKey, source, body } = line.event;
  return (
    <li>
      <a data-row href={hrefWith({ message: key })}>
        <time class="muted">{clockText(receivedAt)}</time>
        <b>{routingKey}</b>
        <span class="muted source">{source}</span>
        <code>
          {(body.isCut || body.kind === "bytes") && (
            <span class="chip">
              {sizeText(body.bytes)}
              {body.kind === "bytes" && ", binary"}
            </span>
          )}{" "}
          {body.text}
        </code>
      </a>
    </li>
  );
}

function EventDrawer({ messageKey }: { messageKey: string }): JSX.Element {
  const path = "live/message";
  const { value: content, problem } = useAnswer<MessageContent>(path, { key: messageKey }, undefined);
  return (
    <Dialog look="drawer" title={content?.routingKey || "An event"} onClose={closeMessage}>
      {problem && <Notice tone="warning">{problem}</Notice>}
      {content && (
        <Facts
          rows={[
            ["Id", content.id || undefined],
            ["Trace id", content.traceId],
            ["Source", content.source || undefined],
          ]}
        />
      )}
      {content && <MessageSheet {...{ path, messageKey, content }} />}
    </Dialog>
  );
}
