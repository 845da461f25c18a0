import type { Finding, Topology } from "hopline/spec";
import type { Overview } from "../../spec/diagram/overview.js";
import { detailDrawing } from "./detail-svg.js";
import { htmlPage } from "./html.js";
import { layOut } from "./layout.js";
import { layOutOverview } from "./overview-layout.js";
import { overviewDrawing } from "./overview-svg.js";
import { composePicture, type Subject } from "./picture.js";
import { svgDocument } from "./svg.js";

/**
 * Draws topologies in detail, or as the overview of them that is given, with those of the findings that concern them.
 * This module is what loads the layout library.
 */
export function draw(
  format: "svg" | "html",
  topologies: readonly Topology[],
  findings: readonly Finding[],
  { overview, ...subject }: Subject & { overview?: Overview } = {},
): string {
  const picture = composePicture(topologies, findings, subject);
  const drawing = overview
    ? overviewDrawing(overview, layOutOverview(overview), picture)
    : detailDrawing(picture, layOut(picture));
  return format === "svg" ? svgDocument(picture.title, drawing) : htmlPage(picture, drawing, overview);
}
