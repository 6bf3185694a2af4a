// The results: what they say in words, then the graph or the trials' figures, the main tables, and the rest by topic.

import { dialog } from "../dialogs.js";
import { button, h, refill, when } from "../dom.js";
import { graph, svgAddress } from "../graph.js";
import { remarksOf, warnings } from "../messages.js";
import { cautions, downloads, finding, noResults, standing } from "./parts.js";

const FEW = 4;
// Longer than any number with its interval, which must stay on one line.
const isLong = (text) => text.length > 40;

export class FindingsView {
  element = h("section.results", { "aria-label": "Results" });

  constructor(study, shell) {
    Object.assign(this, { study, shell });
  }

  update() {
    const { study, shell } = this;
    const promise = "The estimates, any conflict between sources, and the decision will be here.";
    refill(this.element, standing(study), () =>
      study.results ? [cautions(study, shell), this.#page(study.results)] : noResults(study, shell, promise),
    );
  }

  #page(results) {
    const { study } = this;
    const said = remarksOf(results);
    const figures = results.figures ?? [];
    const list = warnings(said, study.isCurrent(results) && this.shell.reveal);
    const summary = h("summary", said.length === 1 ? "1 warning or note" : `${said.length} warnings and notes`);
    const report = h("a", { href: `#/${study.id}/report` }, "The report has every figure");
    const whatIf = h("a", { href: `#/${study.id}/what-if` }, "See what changes if a source is switched off");
    return h(study.isCurrent(results) ? "article" : "article.outdated", [
      h("header", [
        h("div", h("h2", results.title), h("p.note", `Run on ${when(results.finished)}. ${results.sampling}`)),
        downloads(study),
      ]),
      said.length > 0 && h("details.said", { open: said.length <= FEW || !results.converged }, summary, list),
      h("div.columns", [
        h("ul.findings", results.findings.map(finding)),
        figures.length
          ? h("div.figures", figures.map(figure), h("p.note", report, ". ", whatIf, "."))
          : h(
              "figure",
              graph(results.graph),
              h("figcaption", results.checks.length > 0 && "Any conflict is marked in the graph. ", whatIf, "."),
            ),
      ]),
      results.tables.filter((each) => !each.under).map(table),
      topics(results.tables),
      h("p.note.credit", `${results.credit} Seed ${results.seed}. MCSE is the Monte Carlo standard error.`),
    ]);
  }
}

function figure({ title, caption, svg }) {
  const image = () => h("img", { src: svgAddress(svg), alt: title });
  const enlarge = () => {
    const close = button("Close", () => shown.close());
    const shown = dialog(title, [close, h("div.chart", { tabindex: 0 }, image())], "enlarged");
  };
  const larger = h("button.quiet", { click: enlarge, "aria-label": `Enlarge: ${title}` }, "Enlarge");
  return h("figure.chart", h("div.bar", h("h3", title), larger), image(), h("figcaption", caption));
}

function topics(tables) {
  const titles = new Set(tables.map((each) => each.under).filter(Boolean));
  return [...titles].map((title) =>
    h("details.table", h("summary", title), tables.filter((each) => each.under === title).map(table)),
  );
}

function table({ title, columns, rows, notes }) {
  const cell = ({ text, flagged }, place) =>
    h(
      `${place ? "td" : "th"}.${flagged ? "flagged" : ""}.${isLong(text) ? "long" : ""}`,
      { scope: !place && "row" },
      text,
    );
  const head = h(
    "thead",
    h(
      "tr",
      columns.map((name) => h("th", { scope: "col" }, name)),
    ),
  );
  const whole = h(
    "table",
    head,
    h(
      "tbody",
      rows.map((row) => h("tr", row.map(cell))),
    ),
  );
  const scrolling = h("div.scrolling", { role: "region", "aria-label": title, tabindex: 0 }, whole);
  return h(
    "section.table",
    h("h3", title),
    scrolling,
    notes.map((words) => h("p.note", words)),
  );
}
