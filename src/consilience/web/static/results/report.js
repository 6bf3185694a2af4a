// The full report, in a frame that may run nothing and reach nothing.

import { h, refill } from "../dom.js";
import { cautions, downloads, noResults, standing } from "./parts.js";

export class ReportView {
  element = h("section.report", { "aria-label": "Report" });

  constructor(study, shell) {
    Object.assign(this, { study, shell });
  }

  update() {
    const { study, shell } = this;
    refill(this.element, standing(study), () => {
      if (!study.results) return noResults(study, shell, "The report, with every figure and table, will be here.");
      const about = h("p.note", "One file, which opens in any browser and prints well.");
      const frame = h("iframe", { sandbox: true, title: "The report", src: study.results.report });
      return [cautions(study, shell), h("div.bar", about, downloads(study)), frame];
    });
  }
}
