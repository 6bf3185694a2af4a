// The full report, in a frame that may run nothing and reach nothing.

import { h, refill } from "../dom.js";
import { cautions, downloads, noResults, standing } from "./parts.js";

const PAGES = new CSSStyleSheet();

export class ReportView {
  element = h("section.report", { "aria-label": "Report" });

  constructor(study, shell) {
    Object.assign(this, { study, shell });
    const adopt = () => (document.adoptedStyleSheets = this.element.hidden ? [] : [PAGES]);
    window.addEventListener("beforeprint", adopt, { signal: study.signal });
  }

  update() {
    const { study, shell } = this;
    refill(this.element, standing(study), () => {
      if (!study.results) return noResults(study, shell, "The report, with every figure and table, will be here.");
      const about = h("p.note", "One file, which opens in any browser and prints well.");
      const frame = h("iframe", { sandbox: true, title: "The report", src: study.results.report });
      return [cautions(study, shell), h("div.bar", about, downloads(study)), frame, forPaper(study.results.report)];
    });
  }
}

/** A frame prints only what is in sight, so paper gets a copy of its content, whose style is kept to itself. */
function forPaper(address) {
  const host = h("div.printed");
  const part = (name, responseType) =>
    new Promise((resolve, reject) => {
      // Unlike fetch, this parses HTML, and runs none of it.
      const request = Object.assign(new XMLHttpRequest(), { responseType, onerror: reject });
      request.onload = () => (request.status === 200 ? resolve(request.response) : reject());
      request.open("GET", `${address}?part=${name}`);
      request.send();
    });
  const show = ([page, style]) => {
    const [root, sheet] = [host.attachShadow({ mode: "closed" }), new CSSStyleSheet()];
    sheet.replaceSync(style.replace(":root", ":host"));
    root.adoptedStyleSheets = [sheet];
    // Its footers, which say if it did not converge, count only in the style of the whole page.
    const footers = [...sheet.cssRules].filter((rule) => rule instanceof CSSPageRule);
    PAGES.replaceSync(footers.map((rule) => rule.cssText).join(""));
    for (const cell of page.querySelectorAll("[data-style]")) cell.style.cssText = cell.dataset.style;
    root.append(page.body);
  };
  const excuse = () => host.append("The report could not be loaded. Download it, and print that.");
  Promise.all([part("body", "document"), part("style", "text")]).then(show, excuse);
  return host;
}
