import { type Command, Option } from "commander";
import { checkTopologies, focusOn, type Topology, traceFlows } from "hopline/spec";
import { detailedFlowchart } from "../../spec/diagram/detailed-flowchart.js";
import { groupServices } from "../../spec/diagram/groups.js";
import { fitsMermaid, mermaidLimits } from "../../spec/diagram/mermaid-text.js";
import { isLarge, overviewOf } from "../../spec/diagram/overview.js";
import { overviewFlowchart } from "../../spec/diagram/overview-flowchart.js";
import { gatherCrowds } from "../diagram/crowds.js";
import { readGroups } from "../diagram/group-file.js";
import { WrongCall } from "../errors.js";
import { filesHelp, TopologyFiles } from "../input/topology-files.js";
import { formatOfFile } from "../output-format.js";
import { complain, deliver, toJson } from "../terminal.js";

const formats = ["mermaid", "markdown", "svg", "html", "json"] as const;
type Format = (typeof formats)[number];

const formatsByExtension: Record<string, Format> = {
  ".mmd": "mermaid",
  ".mermaid": "mermaid",
  ".md": "markdown",
  ".svg": "svg",
  ".html": "html",
  ".htm": "html",
  ".json": "json",
};

interface Options {
  format?: Format;
  json?: boolean;
  view?: "overview" | "detail";
  groups?: string;
  focus?: string[];
  output?: string;
}

const help = `
A system is large if it has over 12 services, and its endpoints and twice its
services add up to over 100. Mermaid draws no more than 50,000 characters or 500
edges, which only an overview is sure to stay within.

In the file of --groups, a name in full comes before a pattern, and an earlier
pattern before a later one. A service that is not listed stands alone, so {}
turns grouping off.

Findings are marked in SVG and HTML, and do not change the exit code.

Example:
  hopline diagram topologies/ --focus billing -o billing.html`;

export function register(program: Command): void {
  program
    .command("diagram")
    .description("draw topologies as Mermaid, as SVG, or as an HTML page that works offline")
    .argument("<files...>", filesHelp)
    .addOption(
      new Option("-f, --format <format>", "by default the output's extension, or else mermaid").choices(formats),
    )
    .addOption(new Option("--json", "list the flows as JSON").conflicts("format"))
    .addOption(
      new Option("--view <view>", "by default an overview for a large system, and otherwise every key").choices([
        "overview",
        "detail",
      ]),
    )
    .option("--groups <file>", 'an overview grouped as in {"Sales": ["orders", "billing-*"]} (default: by name prefix)')
    .option(
      "--focus <service>",
      "draw only this service and what it talks to; repeatable",
      (service: string, earlier: string[] = []) => [...new Set([...earlier, service])],
    )
    .option("-o, --output <file>", "write to this .mmd, .md, .svg, .html or .json file (default: standard output)")
    .addHelpText("after", help)
    .action(run);
}

async function run(paths: string[], options: Options): Promise<void> {
  const { view, groups, focus = [], output } = options;
  const format = formatOf(options);
  const input = await TopologyFiles.read(paths);
  for (const service of focus) input.requireService("--focus", service);
  const shown = focus.length === 0 ? input.topologies : focusOn(input.topologies, focus);
  if (format === "json") return deliver(toJson(flowsOf(shown)), output);

  const map = groups === undefined ? undefined : await readGroups(groups, input.services);
  const { topologies, crowds } = gatherCrowds(shown, focus);
  const isOverview = view ? view === "overview" : map !== undefined || isLarge(topologies);
  // The whole system is grouped and checked: a focus changes no group, and blames no service for what is out of view.
  const overview = isOverview ? overviewOf(shown, groupServices(input.services, map), focus) : undefined;
  if (format === "mermaid" || format === "markdown") {
    const chart = overview ? overviewFlowchart(overview) : detailedFlowchart(topologies);
    if (!fitsMermaid(chart)) {
      const limits = `${mermaidLimits.characters} characters or ${mermaidLimits.edges} edges`;
      complain(
        `warning: by default Mermaid draws no more than ${limits}. Use --view overview, or an SVG or HTML file.`,
      );
    }
    return deliver(format === "mermaid" ? chart : `\`\`\`mermaid\n${chart}\`\`\`\n`, output);
  }

  const { draw } = await import("../diagram/draw.js");
  const findings = checkTopologies(input.topologies);
  const drawn = overview
    ? draw(format, shown, findings, { focus, overview })
    : draw(format, topologies, findings, { focus, crowds });
  return deliver(drawn, output);
}

/** Refuses an option that the format or the view would pass over. */
function formatOf({ format, json, view, groups, output }: Options): Format {
  const chosen = json ? "json" : (format ?? formatOfFile(output, formatsByExtension) ?? "mermaid");
  if (chosen === "json" && (view ?? groups) !== undefined) {
    throw new WrongCall(
      `${view ? "--view" : "--groups"}: JSON lists the flows, and draws nothing. Choose another format.`,
    );
  }
  if (view === "detail" && groups !== undefined) {
    throw new WrongCall("--groups: only an overview has groups. Leave out --view detail.");
  }
  return chosen;
}

function flowsOf(topologies: readonly Topology[]): object[] {
  return traceFlows(topologies).map(({ senders, receivers, ...flow }) => ({
    ...flow,
    from: [...new Set(senders.map(({ service }) => service))],
    to: [...new Set(receivers.map(({ service }) => service))],
  }));
}
