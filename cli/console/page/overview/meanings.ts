/** What each figure is called, and what it counts. */
export const meanings = {
  replicas: { name: "Replicas", help: "Its processes that are connected" },
  incoming: { name: "In / s", help: "Messages published to its queues each second" },
  outgoing: { name: "Out / s", help: "Messages acknowledged each second: handled, sent to a retry, or parked" },
  backlog: { name: "Backlog", help: "Messages that no consumer has been given yet" },
  unacked: {
    name: "Unacked",
    help: "Messages that a consumer holds: in a handler, or waiting for one or for a retry in place",
  },
  waiting: { name: "Waiting", help: "Messages in the delay queues, until their retry or their delay is due" },
  parked: { name: "Parked", help: "Messages that have failed for good, and wait for a person" },
} as const;
