import { type Endpoint, type Finding, type Flow, type ServiceEndpoint, type Topology, traceFlows } from "hopline/spec";
import { channelName, type Kind } from "../../spec/diagram/kinds.js";
import { needsJunction } from "../../spec/diagram/overview.js";
import { count } from "../terminal.js";
import { describeEndpoint, type RowText } from "./row-text.js";

/** A box: a service with a row for each endpoint, or a junction that spares joining many senders to many receivers. */
export interface Card {
  readonly index: number;
  readonly title: string;
  readonly role: "service" | "focus" | "crowd" | "junction";
  /** The services that a crowd stands for. */
  readonly members?: readonly string[];
  readonly rows: Row[];
  readonly findings: Finding[];
}

export interface Row extends RowText {
  readonly index: number;
  readonly card: Card;
  readonly findings: Finding[];
}

/** A line, between rows or to and from a junction. */
export interface Link {
  readonly from: Row | Card;
  readonly to: Row | Card;
  readonly kind: Kind;
  /** Whether it is only possible, since its sender declares no keys. */
  readonly possible: boolean;
  /** Its flow's index in `flows`. */
  readonly flow: number;
}

/** What a diagram shows, before it has coordinates. */
export interface Picture {
  readonly title: string;
  readonly cards: Card[];
  readonly rows: Row[];
  readonly links: Link[];
  readonly flows: { from: Row[]; to: Row[] }[];
}

/** The services that a picture is about, and the members of each crowd among its topologies. */
export interface Subject {
  readonly focus?: readonly string[];
  readonly crowds?: ReadonlyMap<string, readonly string[]>;
}

/** A wildcard that hears more flows than this gets a count in place of lines, which would bury the rest. */
const maxFlowsDrawn = 6;

export function composePicture(
  topologies: readonly Topology[],
  findings: readonly Finding[],
  subject: Subject = {},
): Picture {
  const { focus = [] } = subject;
  const title = focus.length === 0 ? "Message flows" : `Message flows of ${focus.join(", ")}`;
  const picture: Picture = { title, cards: [], rows: [], links: [], flows: [] };
  const rows = addCards(picture, topologies, subject);
  const cards = new Map(picture.cards.map((card) => [card.title, card]));
  for (const finding of findings) {
    (finding.endpoint ? rows.get(finding.endpoint) : cards.get(finding.service))?.findings.push(finding);
  }

  const flows = traceFlows(topologies);
  const rowsOf = (ends: readonly ServiceEndpoint[]): Row[] => [
    ...new Set(ends.flatMap(({ endpoint }) => rows.get(endpoint) ?? [])),
  ];
  const heard = new Map<Row, number>();
  for (const { receivers } of flows) for (const row of rowsOf(receivers)) heard.set(row, (heard.get(row) ?? 0) + 1);
  const isWide = (row: Row): boolean => (heard.get(row) ?? 0) > maxFlowsDrawn;
  for (const [row, total] of heard) if (isWide(row)) row.note = `${row.note} ${count(total, "key")}`.trim();

  for (const flow of flows) {
    const ends = { from: rowsOf(flow.senders), to: rowsOf(flow.receivers) };
    addLinks(
      picture,
      flow,
      ends.from,
      ends.to.filter((row) => !isWide(row)),
    );
    picture.flows.push(ends);
  }
  return picture;
}

/** One card for each service, however many topologies it has: what it receives, then what it sends. */
function addCards(picture: Picture, topologies: readonly Topology[], { focus, crowds }: Subject): Map<Endpoint, Row> {
  const services = new Map<string, Topology[]>();
  for (const each of topologies) services.set(each.serviceName, [...(services.get(each.serviceName) ?? []), each]);
  const rows = new Map<Endpoint, Row>();
  for (const [name, parts] of services) {
    const members = crowds?.get(name);
    const card = addCard(picture, name, members ? "crowd" : focus?.includes(name) ? "focus" : "service", members);
    for (const direction of ["consume", "publish"]) {
      for (const { transport, endpoints } of parts) {
        for (const endpoint of endpoints.filter((each) => each.direction === direction)) {
          const row = { ...describeEndpoint(endpoint, transport), index: picture.rows.length, card, findings: [] };
          picture.rows.push(row);
          card.rows.push(row);
          rows.set(endpoint, row);
        }
      }
    }
  }
  return rows;
}

function addCard(picture: Picture, title: string, role: Card["role"], members?: readonly string[]): Card {
  const card = { index: picture.cards.length, title, role, members, rows: [], findings: [] };
  picture.cards.push(card);
  return card;
}

function addLinks(picture: Picture, { channel, routingKey }: Flow, senders: Row[], receivers: Row[]): void {
  const flow = picture.flows.length;
  const link = (from: Row | Card, to: Row | Card, kind: Kind): void => {
    picture.links.push({ from, to, kind, possible: routingKey === undefined, flow });
  };
  const kindOf = (sender: Row): Kind => (sender.answers ? "response" : sender.kind);
  if (!needsJunction(senders.length, receivers.length)) {
    for (const sender of senders) for (const receiver of receivers) link(sender, receiver, kindOf(sender));
    return;
  }
  const junction = addCard(picture, routingKey ?? channelName(channel), "junction");
  for (const sender of senders) link(sender, junction, kindOf(sender));
  for (const receiver of receivers) link(junction, receiver, receiver.kind);
}

/** The card at one end of a link. */
export function cardOf(end: Row | Card): Card {
  return "card" in end ? end.card : end;
}

/** Those of a card and of its rows. */
export function findingsOf(card: Card): Finding[] {
  return [card, ...card.rows].flatMap(({ findings }) => findings);
}
