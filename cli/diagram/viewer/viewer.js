// The script of the HTML diagram. Names reach the page only as text nodes, never as markup.

const byId = (id) => document.getElementById(id);
const { cards, rows, flows, overview } = JSON.parse(byId("data").textContent);
const [canvas, drawing, search, panel] = ["canvas", "drawing", "search", "panel"].map(byId);
const [cardShapes, rowShapes, linkShapes, boxShapes, bundleShapes] = ["card", "row", "flow", "box", "bundle"].map(
  (kind) => [...drawing.querySelectorAll(`[data-${kind}]`)],
);
const allRows = [...rows.keys()];
const services = [...cards.keys()].filter((card) => cards[card].role !== "junction");

// The view

const view = { x: 0, y: 0, scale: 1 };
/** The least scale at which the names of an overview can be read. */
const legible = 0.8;

function move(x, y, scale = view.scale) {
  Object.assign(view, { x, y, scale });
  drawing.setAttribute("transform", `translate(${x} ${y}) scale(${scale})`);
  // From afar only the names can be read, so they grow.
  drawing.classList.toggle("far", scale < 0.65);
}

/** Keeps the point under the pointer where it is. */
function zoom(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
  const scale = Math.min(4, Math.max(0.02, view.scale * factor));
  const change = scale / view.scale;
  move(x - (x - view.x) * change, y - (y - view.y) * change, scale);
}

/** Shows all of the shapes, or their top left part if that would take a scale below `least`. */
function frame(shapes, least = 0.02) {
  if (shapes.length === 0) return;
  move(0, 0, 1);
  const boxes = shapes.map((shape) => shape.getBoundingClientRect());
  const [left, top] = ["left", "top"].map((side) => Math.min(...boxes.map((box) => box[side])));
  const [right, bottom] = ["right", "bottom"].map((side) => Math.max(...boxes.map((box) => box[side])));
  const [width, height] = [canvas.clientWidth - 40, canvas.clientHeight - 100];
  const scale = Math.max(least, Math.min(1.3, width / (right - left), height / (bottom - top)));
  const start = (room, from, to) => Math.max(0, room - (to - from) * scale) / 2 - from * scale;
  move(20 + start(width, left, right), 50 + start(height, top, bottom), scale);
}

/** An overview that is wholly in sight stays where it is, so that the reader keeps their bearings. */
function frameLit() {
  const lit = [...drawing.querySelectorAll(".lit")];
  const isInSight = (shape) => {
    const { left, top, right, bottom } = shape.getBoundingClientRect();
    return left >= 0 && top >= 0 && right <= canvas.clientWidth && bottom <= canvas.clientHeight;
  };
  if (!overview || view.scale < legible || !lit.every(isInSight)) frame(lit);
}

// Lighting

function light({ chosen = [], litRows = chosen, litCards = [], isLinkLit = () => false } = {}) {
  const lit = new Set(litRows);
  const owners = new Set([...litCards, ...litRows.map((row) => rows[row].card)]);
  for (const shape of linkShapes) {
    const { junction } = shape.dataset;
    if (shape.classList.toggle("lit", isLinkLit(shape.dataset)) && junction) owners.add(Number(junction));
  }
  for (const [row, shape] of rowShapes.entries()) {
    shape.classList.toggle("lit", lit.has(row));
    shape.classList.toggle("chosen", litCards.length === 0 && chosen.includes(row));
  }
  for (const shape of cardShapes) {
    const card = Number(shape.dataset.card);
    shape.classList.toggle("lit", owners.has(card));
    shape.classList.toggle("chosen", litCards.includes(card));
  }
  for (const shape of boxShapes) {
    const isLit = overview.boxes[shape.dataset.box].cards.some((card) => owners.has(card));
    shape.classList.toggle("lit", isLit);
  }
  for (const shape of bundleShapes) shape.classList.remove("lit");
  for (const line of drawing.querySelectorAll(".traced")) line.remove();
  drawing.classList.toggle("dimmed", owners.size > 0);
}

/** More lines than this would hide the services that they join. */
const maxTraced = 40;

/** An overview has no line from one service to another until they are chosen. Takes pairs of lists of rows. */
function trace(ends) {
  const lines = new Map();
  for (const { from, to } of ends) {
    for (const sender of from) {
      for (const receiver of to) {
        const [start, end] = [rows[sender].card, rows[receiver].card];
        const isAnswer = rows[sender].sends === "response" && lines.has(`${end} ${start}`);
        if (start !== end && !isAnswer) lines.set(`${start} ${end}`, [start, end, rows[sender].sends]);
        if (lines.size > maxTraced) return;
      }
    }
  }
  for (const [start, end, kind] of lines.values()) {
    const line = document.createElementNS(canvas.namespaceURI, "path");
    line.setAttribute("class", `link traced lit ${kind}`);
    line.setAttribute("d", curveBetween(placeOf(start), placeOf(end)));
    drawing.querySelector(".card").before(line);
  }
}

function placeOf(card) {
  const shape = cardShapes.find(({ dataset }) => Number(dataset.card) === card);
  const { e: left, f: top } = shape.transform.baseVal.getItem(0).matrix;
  const { width, height } = shape.querySelector("rect").getBBox();
  return { left, right: left + width, y: top + height / 2 };
}

/** From side to side, or round the right of two that stand above each other. It arrives lower than it leaves. */
function curveBetween(from, to) {
  const way = Math.sign(to.left - from.left);
  const [start, end] = [way < 0 ? from.left : from.right, way > 0 ? to.left : to.right];
  const reach = way === 0 ? 24 + Math.abs(to.y - from.y) / 5 : Math.max(40, Math.abs(end - start) / 2);
  const [out, back] = way === 0 ? [reach, reach] : [way * reach, -way * reach];
  return `M${start},${from.y - 3}C${start + out},${from.y - 3} ${end + back},${to.y + 3} ${end},${to.y + 3}`;
}

/** Lights the rows, whatever they send to or hear from, and the lines between. Returns those other ends. */
function lightFlows(chosen, litCards = []) {
  const chosenSet = new Set(chosen);
  const isChosen = (row) => chosenSet.has(row);
  const active = flows.map(({ from, to }) => ({
    from: to.some(isChosen) ? from : from.filter(isChosen),
    to: from.some(isChosen) ? to : to.filter(isChosen),
  }));
  const isActive = (ends, row) => row === undefined || ends.includes(Number(row));
  const isLinkLit = ({ flow, from, to }) => isActive(active[flow].from, from) && isActive(active[flow].to, to);
  light({ chosen, litRows: [...chosen, ...active.flatMap(({ from, to }) => [...from, ...to])], litCards, isLinkLit });
  if (overview) {
    // What the chosen rows send, and what they get. Two of their neighbours may talk too, which is not the point.
    trace(
      flows.flatMap(({ from, to }) => [
        { from: from.filter(isChosen), to },
        { from, to: to.filter(isChosen) },
      ]),
    );
  }
  const ends = (near, far) => [...new Set(flows.flatMap((flow) => (flow[near].some(isChosen) ? flow[far] : [])))];
  return { senders: ends("to", "from"), receivers: ends("from", "to") };
}

// The side panel

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function choice(className, text, small, choose) {
  const button = element("button", className, text, element("small", "", small));
  button.addEventListener("click", () => {
    choose();
    frameLit();
    panel.querySelector("button")?.focus({ preventScroll: true });
  });
  return button;
}

const nameOf = (card) => cards[card].title || "(unnamed)";
const section = (title, items, open = true) =>
  items.length > 0
    ? [Object.assign(element("details", "", element("summary", "", `${title} (${items.length})`), ...items), { open })]
    : [];
const cardChoice = (card) => choice("", nameOf(card), "", () => chooseCard(card));
const rowChoice = (row) =>
  choice("", rows[row].key, `${nameOf(rows[row].card)} ${rows[row].verb} it`, () => chooseRow(row));

function findingsOf(someCards, someRows) {
  const all = [
    ...someCards.flatMap((card) => cards[card].findings.map((finding) => [finding, card, () => chooseCard(card)])),
    ...someRows.flatMap((row) => rows[row].findings.map((finding) => [finding, rows[row].card, () => chooseRow(row)])),
  ].sort(([a], [b]) => a.severity.localeCompare(b.severity));
  const choices = all.map(([{ severity, code, message, fix }, card, choose]) =>
    choice(severity, `${nameOf(card)}: ${message}`, `${severity} ${code}. ${fix}`, choose),
  );
  // A long list of warnings would push all else out of sight.
  return section("Findings", choices, all.length <= 5 || all[0][0].severity === "error");
}

function show(...children) {
  panel.replaceChildren(...children);
  panel.scrollTop = 0;
}

function showFlows(heading, findings, { senders, receivers }) {
  show(
    ...heading,
    ...findings,
    ...section("Comes from", senders.map(rowChoice)),
    ...section("Goes to", receivers.map(rowChoice)),
  );
}

// Choosing

function chooseNothing() {
  light();
  const hint = overview
    ? "Click a service, a group or a line to see its keys."
    : "Click a service or a key to light up its flows.";
  const sorted = services.toSorted((a, b) => nameOf(a).localeCompare(nameOf(b)));
  show(
    element("p", "", `${hint} Drag to pan, scroll to zoom.`),
    ...findingsOf(services, allRows),
    ...section("Services", sorted.map(cardChoice)),
  );
}

function chooseCard(card) {
  const { role, members = [], rows: own } = cards[card];
  const through = linkShapes.find(({ dataset }) => dataset.junction === String(card))?.dataset.flow;
  const chosen = role === "junction" ? flows[through].from : own;
  const keys = own.map((row) => choice("", `${rows[row].verb} ${rows[row].key}`, "", () => chooseRow(row)));
  const names = members.map((name) => element("p", "", name));
  const heading = [
    element("h2", "", nameOf(card)),
    ...section("Keys", overview ? keys : []),
    ...section("Services", names),
  ];
  showFlows(heading, findingsOf([card], own), lightFlows(chosen, [card]));
}

function titleOf({ from, to, twoWay }) {
  const [start, end] = [from, to].map((box) => overview.boxes[box].name || "(unnamed)");
  return `${start} ${twoWay ? "↔" : "→"} ${end}`;
}

/** A group or a junction, with those of its bundles too that the picture has no room for. */
function chooseBox(box) {
  const { name, cards: own } = overview.boxes[box];
  const bundles = [...overview.bundles.entries()]
    .filter(([, { from, to }]) => from === box || to === box)
    .map(([index, bundle]) => ({ index, bundle, ends: endsOf(bundle) }));
  const rowsAt = (ends) => ends.flatMap(({ from, to }) => [...from, ...to]);
  light({ litRows: bundles.flatMap(({ ends }) => rowsAt(ends)), litCards: own });
  boxShapes.find(({ dataset }) => Number(dataset.box) === box).classList.add("lit");
  lightBundles(bundles.map(({ index }) => index));
  const choices = bundles.map(({ index, bundle, ends }) => {
    const keys = [...new Set(rowsAt(ends).map((row) => rows[row].key))];
    const some = keys.slice(0, 3).join(", ") + (keys.length > 3 ? ` and ${keys.length - 3} more` : "");
    return choice("", titleOf(bundle), some, () => chooseBundle(index));
  });
  const ownRows = own.flatMap((card) => cards[card].rows);
  show(
    element("h2", "", name || "(unnamed)"),
    ...section("Services", own.map(cardChoice)),
    ...section("Lines", choices),
    ...findingsOf(own, ownRows),
  );
}

function chooseBundle(index) {
  const ends = endsOf(overview.bundles[index]);
  const [senders, receivers] = ["from", "to"].map((side) => [...new Set(ends.flatMap((each) => each[side]))]);
  light({ litRows: [...senders, ...receivers] });
  lightBundles([index]);
  const heading = element("h2", "", titleOf(overview.bundles[index]));
  show(heading, ...section("Sent", senders.map(rowChoice)), ...section("Received", receivers.map(rowChoice)));
}

/** The first bundles have a line. For the others, their services are joined instead. */
function lightBundles(indexes) {
  for (const shape of bundleShapes) shape.classList.toggle("lit", indexes.includes(Number(shape.dataset.bundle)));
  trace(indexes.filter((index) => index >= bundleShapes.length).flatMap((index) => endsOf(overview.bundles[index])));
}

/** The rows at both ends of a bundle, for each flow and each way that it runs. A junction has no rows. */
function endsOf(bundle) {
  const [one, other] = [bundle.from, bundle.to].map((box) => overview.boxes[box].cards);
  const within = (box, some) => some.filter((row) => box.includes(rows[row].card));
  const way = (flow, start, end) => {
    const [from, to] = [within(start, flow.from), within(end, flow.to)];
    return (from.length > 0 || start.length === 0) && (to.length > 0 || end.length === 0) ? [{ from, to }] : [];
  };
  return bundle.flows.flatMap((flow) => [...way(flows[flow], one, other), ...way(flows[flow], other, one)]);
}

/** A key's whole flow: every row that has the same key and shares a flow with this one. */
function chooseRow(row) {
  const { card, verb, key, detail } = rows[row];
  const fellows = flows.flatMap(({ from, to }) => (from.includes(row) || to.includes(row) ? [...from, ...to] : []));
  const chosen = [...new Set([row, ...fellows.filter((other) => rows[other].key === key)])];
  const heading = [element("h2", "", `${nameOf(card)} ${verb} ${key}`), element("p", "", detail)];
  showFlows(heading, findingsOf([], [row]), lightFlows(chosen));
}

function showMatches() {
  const wanted = search.value.trim().toLowerCase();
  if (wanted === "") return chooseNothing();
  const litCards = services.filter((card) => nameOf(card).toLowerCase().includes(wanted));
  const litRows = allRows.filter((row) => rows[row].key.toLowerCase().includes(wanted));
  light({ litCards, litRows });
  const found = [...section("Services", litCards.map(cardChoice)), ...section("Keys", litRows.map(rowChoice))];
  show(...(found.length > 0 ? found : [element("p", "", "No service or key matches.")]));
  frameLit();
}

// Input

const pointers = new Map();
let travelled = 0;

canvas.addEventListener("pointerdown", (event) => {
  if (event.button !== 0) return;
  pointers.set(event.pointerId, event);
  travelled = 0;
});
addEventListener("pointermove", (event) => {
  const last = pointers.get(event.pointerId);
  if (!last) return;
  pointers.set(event.pointerId, event);
  const distance = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
  travelled += distance(event, last);
  const other = [...pointers.values()].find((pointer) => pointer !== event);
  if (other) zoom(distance(event, other) / (distance(last, other) || 1), other.clientX, other.clientY);
  else move(view.x + event.clientX - last.clientX, view.y + event.clientY - last.clientY);
});
for (const end of ["pointerup", "pointercancel"]) addEventListener(end, (event) => pointers.delete(event.pointerId));

canvas.addEventListener("click", ({ target }) => {
  // A drag also ends in a click.
  if (travelled > 4) return;
  const { row, card, box, bundle } =
    target.closest("[data-row], [data-card], [data-box], [data-bundle]")?.dataset ?? {};
  if (row) chooseRow(Number(row));
  else if (card) chooseCard(Number(card));
  else if (box) chooseBox(Number(box));
  else if (bundle) chooseBundle(Number(bundle));
  else chooseNothing();
});
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY : event.deltaY * 30;
  zoom(Math.exp(-pixels * 0.002), event.clientX, event.clientY);
});

const fitAll = () => frame([drawing]);
const zoomIn = () => zoom(1.3);
const zoomOut = () => zoom(1 / 1.3);
const pan = (x, y) => () => move(view.x + x * 80, view.y + y * 80);
const keys = {
  "+": zoomIn,
  "=": zoomIn,
  "-": zoomOut,
  0: fitAll,
  "/": () => search.focus(),
  ArrowLeft: pan(1, 0),
  ArrowRight: pan(-1, 0),
  ArrowUp: pan(0, 1),
  ArrowDown: pan(0, -1),
};

addEventListener("keydown", (event) => {
  if (event.key === "Escape") {
    search.value = "";
    chooseNothing();
  } else if (event.target === search) {
    if (event.key !== "Enter" || search.value.trim() === "") return;
    event.preventDefault();
    panel.querySelector("button")?.click();
  } else if (keys[event.key] && !event.ctrlKey && !event.metaKey && !event.altKey) {
    event.preventDefault();
    keys[event.key]();
  }
});
search.addEventListener("input", showMatches);
byId("zoom-in").addEventListener("click", zoomIn);
byId("zoom-out").addEventListener("click", zoomOut);
byId("fit").addEventListener("click", fitAll);

chooseNothing();
frame([drawing], overview && legible);
