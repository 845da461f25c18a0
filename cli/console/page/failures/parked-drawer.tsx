import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { MessageDetail, RunLine, RunProgress } from "../../api.js";
import { amount } from "../../wording.js";
import { closeMessage } from "../address.js";
import { follow, messageOf } from "../client.js";
import { agoText } from "../format.js";
import { Dialog } from "../parts/dialog.js";
import { Facts, MessageSheet } from "../parts/message-sheet.js";
import { Empty, Notice } from "../parts/notice.js";
import { RunProgressBar } from "../parts/run-progress.js";
import { useAnswer } from "../use-answer.js";
import { ChangeButtons, type OnChange } from "./change-dialog.js";

interface Props {
  readonly messageKey: string;
  readonly version: string;
  readonly onChange: OnChange;
}

const path = "failures/message";

/** One parked message in full. */
export function ParkedDrawer({ messageKey: key, version, onChange }: Props): JSX.Element {
  const [run, setRun] = useState<{ progress?: RunProgress; problem?: string; endedAt?: number }>();
  const { value, problem } = useAnswer<MessageDetail>(path, { key }, `${version} ${run?.endedAt}`);
  const { parked, content } = value ?? {};
  const read = (): void => {
    setRun({});
    follow<RunLine>(
      `${path}/read`,
      { method: "POST", query: { key } },
      (line) => "progress" in line && setRun(line),
    ).then(
      () => setRun({ endedAt: Date.now() }),
      (error) => setRun({ endedAt: Date.now(), problem: messageOf(error) }),
    );
  };
  const when = (time: string): string | undefined => (time ? `${time} (${agoText(time)})` : undefined);
  return (
    <Dialog look="drawer" title={parked?.type || "A parked message"} onClose={closeMessage}>
      {(run?.problem ?? problem) && <Notice tone="warning">{run?.problem ?? problem}</Notice>}
      {parked && (
        <>
          <div class="section-head">
            <h3>Cause</h3>
            <span class="chip">{parked.reason || "no reason"}</span>
            <ChangeButtons onChange={onChange} what="" choice={{ keys: [key] }} />
          </div>
          <pre class="cause">{(content?.error ?? parked.error) || "No error was recorded"}</pre>
          <Facts
            rows={[
              ["Id", (content?.id ?? parked.id) || undefined],
              ["Trace id", content && (content.traceId ?? <span class="muted">none</span>)],
              ["Source", parked.source || undefined],
              ["Service", parked.service],
              ["Queue", parked.queue || undefined],
              ["Exchange", parked.exchange || undefined],
              ["Routing key", parked.routingKey],
              ["Attempts", parked.attempts || undefined],
              ["Parked", when(parked.parkedAt)],
              [
                "Redriven",
                parked.redrives > 0
                  ? [amount(parked.redrives, "time"), when(parked.redrivenAt)].filter(Boolean).join(", last ")
                  : undefined,
              ],
            ]}
          />
        </>
      )}
      {content && <MessageSheet path={path} messageKey={key} content={content} />}
      {parked && !content && (
        <Empty title="Its payload was not kept">
          <p>The console had no room for it. Fetching it reads the queue once more.</p>
          {run && !run.endedAt ? (
            <RunProgressBar progress={run.progress} />
          ) : (
            <button type="button" class="primary" onClick={read}>
              Fetch it
            </button>
          )}
        </Empty>
      )}
    </Dialog>
  );
}
