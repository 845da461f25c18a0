/** The style sheet of the HTML diagram. */
export const pageStyles = `
* { box-sizing: border-box; }
body { display: flex; height: 100vh; margin: 0; font: 14px/1.4 system-ui, sans-serif; color: #0f172a; background: #f8fafc; }
main { position: relative; flex: 1; min-width: 0; min-height: 0; overflow: hidden; }
aside { display: flex; flex-direction: column; gap: 10px; width: 320px; padding: 14px; background: #fff; border-left: 1px solid #cbd5e1; overflow-wrap: anywhere; }
h1 { margin: 0; font-size: 17px; }
h2 { margin: 14px 0 4px; font-size: 14px; }
summary { margin: 14px 0 4px; font-weight: bold; cursor: pointer; }
p { margin: 4px 0; color: #475569; }
input, button { font: inherit; color: inherit; background: #fff; border: 1px solid #94a3b8; border-radius: 4px; padding: 6px 10px; }
button { cursor: pointer; }
nav { position: absolute; top: 10px; left: 10px; }
#canvas { display: block; width: 100%; height: 100%; cursor: grab; touch-action: none; user-select: none; outline: none; }
#canvas:focus-visible { box-shadow: inset 0 0 0 2px #2563eb; }
#legend { position: absolute; bottom: 8px; left: 10px; background: #f8fafcdd; pointer-events: none; }
#panel { flex: 1; overflow-y: auto; }
#panel button { display: block; width: 100%; padding: 3px 8px; text-align: left; border: 0; border-radius: 0; }
#panel button:hover { background: #e2e8f0; }
#panel small { display: block; color: #475569; }
#panel .error, #panel .warning { margin-bottom: 6px; border-left: 4px solid #ca8a04; }
#panel .error { border-color: #dc2626; }
.far .head text { font-size: var(--largest); transform: translateY(2px); }
.card, .group, .junction, .bundle { cursor: pointer; }
#drawing .bundle:hover .link { opacity: 1; }
.overview .card:hover rect { stroke: #1d4ed8; }
.overview .card.lit:not(.focus) rect { fill: #dbeafe; stroke: #2563eb; }
.overview .card.chosen:not(.focus) rect { fill: #1d4ed8; }
.overview .card.chosen text, .overview .card.chosen .hears { fill: #fff; }
.traced { pointer-events: none; }
.row:hover rect { stroke: #64748b; }
.row.chosen rect { stroke: #1d4ed8; stroke-width: 2; }
.row.lit .key { font-weight: bold; }
.row.lit:not(.error, .warning) rect { fill: #dbeafe; }
.dimmed .card:not(.lit) { opacity: 0.2; }
.dimmed .link:not(.lit) { opacity: 0.06; }
.dimmed .link.lit { opacity: 1; stroke-width: 2.5; }
.dimmed .link.traced { stroke-width: 1.8; }
.dimmed .group:not(.lit) { opacity: 0.35; }
.dimmed .bundle.lit .link { opacity: 1; }
@media (max-width: 700px) {
  body { flex-direction: column; }
  aside { width: auto; height: 40vh; border-left: 0; border-top: 1px solid #cbd5e1; }
}
`;
