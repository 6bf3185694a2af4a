// The evidence graph, at a size that can be read. As an image it can run no script, whatever the names in it.

import { dialog } from "./dialogs.js";
import { button, h } from "./dom.js";

const DESCRIPTION = "The evidence graph: parameters on the left, with arrows to the sources that inform them";
// Below `legible` the smaller lettering is under 9 pixels high, so a wide graph scrolls instead of shrinking.
const SCALES = { least: 0.2, legible: 0.85, most: 3, step: 1.25 };

export const svgAddress = (svg) => `data:image/svg+xml,${encodeURIComponent(svg.toWellFormed?.() ?? svg)}`;

/** `view` keeps the scale that the user chose, from one drawing to the next. */
export function graph(svg, view = {}) {
  const enlarge = () => {
    const close = button("Close", () => shown.close());
    const shown = dialog("The evidence graph", [close, viewer(svg, {}, 1.5)], "enlarged");
  };
  return viewer(svg, view, 1, h("button.quiet", { click: enlarge, "aria-label": "Enlarge the graph" }, "Enlarge"));
}

function viewer(svg, view, largest, ...tools) {
  const width = Number(svg.match(/ width="(\d+)"/)[1]);
  const image = h("img", { src: svgAddress(svg), alt: DESCRIPTION });
  const frame = h("div.frame", { tabindex: 0, role: "group", "aria-label": "Graph" }, image);
  const resize = (scale) => {
    view.scale = scale && Math.min(SCALES.most, Math.max(SCALES.least, scale));
    const fitted = `clamp(${SCALES.legible * width}px, 100%, ${largest * width}px)`;
    image.style.width = view.scale ? `${view.scale * width}px` : fitted;
  };
  const zoom = (label, sign, factor) =>
    h("button.quiet", { click: () => resize((image.width / width) * factor), "aria-label": label, title: label }, sign);
  const fit = button("Fit", () => resize(Math.min(largest, frame.clientWidth / width)), "quiet");
  resize(view.scale);
  const zooming = [zoom("Zoom out", "−", 1 / SCALES.step), zoom("Zoom in", "+", SCALES.step), fit];
  return h("div.graph", h("div.actions", tools, zooming), frame);
}
