// The evidence graph. As an image it can run no script, whatever the names in it.

import { dialog } from "./dialogs.js";
import { button, h } from "./dom.js";

const DESCRIPTION = "The evidence graph: parameters on the left, with arrows to the sources that inform them";

export function graph(svg) {
  const src = `data:image/svg+xml,${encodeURIComponent(svg.toWellFormed?.() ?? svg)}`;
  const image = () => h("img", { src, alt: DESCRIPTION });
  const enlarge = () => {
    const close = button("Close", () => shown.close());
    const shown = dialog("The evidence graph", [close, h("div.whole", { tabindex: 0 }, image())], "enlarged");
  };
  return h("button.graph", { click: enlarge, "aria-label": "Enlarge the graph" }, image(), h("span", "Enlarge"));
}
