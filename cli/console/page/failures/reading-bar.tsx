import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Failures, Overview, RunLine, RunProgress } from "../../api.js";
import { amount } from "../../wording.js";
import { follow, messageOf } from "../client.js";
import { clockText, figureText } from "../format.js";
import { Empty, Notice } from "../parts/notice.js";
import { RunProgressBar } from "../parts/run-progress.js";

interface Props {
  readonly overview: Overview;
  readonly failures: Failures;
  readonly isCurrent: boolean;
  /** Only its queues are read. */
  readonly service: string | undefined;
  /** Whether to read what has changed as soon as it is shown. */
  readonly readsAtOnce: boolean;
  showRevision(revision: number): void;
}

/** Says how the list stands to the queues, and reads those when the person asks. */
export function ReadingBar({ overview, failures, isCurrent, service, readsAtOnce, showRevision }: Props): JSX.Element {
  const [run, setRun] = useState<{ progress?: RunProgress }>();
  const [problem, setProblem] = useState<string>();
  const ofService = overview.deadQueues.filter(({ services }) => services.includes(service ?? ""));
  const queues = (ofService.length > 0 ? ofService : overview.deadQueues).map((queue) => {
    const reading = failures.readings.find(({ deadQueue }) => deadQueue === queue.name);
    const known = (reading?.isCut && reading.listed > 0 ? reading.total : null) ?? reading?.listed ?? 0;
    return { ...queue, reading, more: queue.parked === null ? 0 : queue.parked - known };
  });
  const changed = queues.filter(({ more, parked, reading }) => more !== 0 || (parked === null && !reading?.listed));

  const read = async (some: readonly { name: string }[]): Promise<void> => {
    setRun({});
    setProblem(undefined);
    const take = (line: RunLine): void => {
      if ("progress" in line) setRun(line);
      if ("revision" in line) showRevision(line.revision);
    };
    const body = { deadQueues: some.map(({ name }) => name) };
    await follow("failures/read", { method: "POST", body }, take).catch((error) => setProblem(messageOf(error)));
    setRun(undefined);
  };
  // Only coming here reads, and never a refresh.
  useEffect(() => {
    if (readsAtOnce && isCurrent && changed.length > 0) void read(changed);
  }, []);

  if (run) {
    return (
      <Notice>
        <RunProgressBar progress={run.progress} />
      </Notice>
    );
  }
  const readings = queues.flatMap(({ reading }) => reading ?? []);
  const listed = readings.filter((reading) => reading.listed > 0);
  const readable = changed.filter(({ reading }) => !reading?.problem);
  const unread = readable.reduce((sum, { more }) => sum + Math.max(more, 0), 0);
  const button = (label: string, look = ""): JSX.Element => (
    <button type="button" class={look} disabled={!isCurrent} onClick={() => read(queues)}>
      {label}
    </button>
  );
  const isEmpty = queues.every(({ parked }) => parked === 0) && isCurrent;
  return (
    <>
      {problem && <Notice tone="error">{problem}</Notice>}
      {readings.map(({ deadQueue, problem, total, listed, isCut }) => {
        if (problem)
          return (
            <Notice key={deadQueue} tone="warning">
              <p>
                <b>{deadQueue} was not read in full.</b> {problem}
              </p>
              {button("Try again")}
            </Notice>
          );
        return (
          isCut &&
          listed > 0 && (
            <Notice key={deadQueue}>
              Of {figureText(total)} messages in {deadQueue}, the oldest {figureText(listed)} are listed. Read again
              once those have gone.
            </Notice>
          )
        );
      })}
      {listed.length === 0 && isEmpty && (
        <Empty title={ofService.length > 0 ? `${service} has nothing parked` : "Nothing is parked"}>
          <p>A message whose handler has failed for good shows here, with its error.</p>
        </Empty>
      )}
      {listed.length === 0 && readable.length > 0 && (
        <Empty title={unread > 0 ? `${amount(unread, "message")} parked` : "What is parked is unknown"}>
          <p>To tell why, the console reads the messages once and puts them back in order. Refreshing never does.</p>
          {button("Read them", "primary")}
        </Empty>
      )}
      {listed.length > 0 && (
        <div class={`reading ${readable.length > 0 || failures.newer > 0 ? "outdated" : ""}`} role="status">
          <span>
            As read at {clockText(Math.min(...listed.map(({ readAt }) => readAt)))}.{" "}
            {unread > 0 && <b>{figureText(unread)} more parked since. </b>}
            {unread === 0 && readable.length > 0 && <b>The queues have changed since. </b>}
            {failures.newer > 0 && <b>Another tab has found {figureText(failures.newer)} more.</b>}
          </span>
          {failures.newer > 0 && (
            <button type="button" onClick={() => showRevision(failures.revision)}>
              Show them
            </button>
          )}
          {button("Read again")}
        </div>
      )}
    </>
  );
}
