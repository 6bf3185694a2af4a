// The full analysis beside one with sources off. A side that has no answer yet shows no numbers at all.

import { button, counted, h, listing, notice, sentence } from "../dom.js";
import { graph } from "../graph.js";
import { remarksOf, warnings } from "../messages.js";
import { finding } from "./parts.js";

const LONGEST_TITLE = 100;
const UNKNOWN = "Any conflict there would have gone unseen.";
const NO_EFFECT = "The effects on one outcome share a scale, logarithmic for ratios. The dotted line is no effect.";
const waiting = (words) => h("p.waiting", words);

export function comparison(full, off, answer, retry) {
  const other = answer?.estimates ? answer : null;
  const { failure } = answer ?? {};
  const isBrief = off.length <= 2 && listing(off).length <= LONGEST_TITLE;
  const title = `Without ${isBrief ? listing(off) : counted(off.length, "source")}`;
  const fresh = remarksOf(other).filter((_, place) => !full.warnings.includes(other.warnings[place]));
  const failed = other ? "The checks did not finish." : "The refit did not finish.";
  const unreliable = other && !other.converged;
  const prompt = h("p.prompt", "Switch a source off, and the analysis without it appears here.");
  const otherSide = other ? verdicts(other, full) : !failure && waiting("Refitting…");
  return [
    failure &&
      notice("caution", failed, `${sentence(failure.message)} ${failure.fix ?? ""}`, button("Try again", retry)),
    h("div.sides", [
      h("section.side.full", h("h2", "All the evidence"), verdicts({ ...full, complete: true })),
      off.length
        ? h("section.side.other", { "aria-live": "polite" }, [
            h("h2", title),
            unreliable && notice("caution", "Not converged.", "Do not rely on these numbers."),
            other?.gaps?.map(({ headline, detail }) => notice("caution", headline, detail)),
            otherSide,
          ])
        : h("section.side.vacant", prompt),
    ]),
    warnings(fresh),
    estimates(full, other, off.length ? title : null),
    other && h("p.note", `${title}. ${other.sampling}`),
    (!off.length || other?.complete) && h("figure", graph((other ?? full).graph)),
  ];
}

function verdicts({ decision, conflicts, checks: rows, doubts = [], complete, converged, failure }, full) {
  const isChanged = full?.decision && decision && decision.best !== full.decision.best;
  const figure = ({ name, value, mcse }) => h("div", h("dt", name), h("dd", h("b", value), h("small", `MCSE ${mcse}`)));
  const unchecked = h("p.note", converged ? "No source is left to check." : "Conflict was not checked.");
  const brief = (each) =>
    h(
      each.caution ? "li.finding.caution" : "li.finding",
      h("details", [h("summary", each.headline), h("p", each.detail)]),
    );
  const checks = conflicts.length ? conflicts.map(brief) : h("li", unchecked);
  const failed = rows.filter((row) => row.failed).map((row) => row.source);
  return [
    full?.decision && !decision && h("p.note", "The decision is not shown, since it may rest on the prior."),
    decision && [
      h(decision.caution || isChanged ? "h3.flagged" : "h3", isChanged && "The decision changes. ", decision.headline),
      h("dl", decision.figures.map(figure)),
    ],
    complete && failed.length > 0 && notice("caution", `The refit failed for ${listing(failed)}.`, UNKNOWN),
    complete ? h("ul.findings", checks, doubts.map(finding)) : !failure && waiting("Checking for conflict…"),
  ];
}

function estimates(full, other, title) {
  if (!full.estimates.length) return null;
  const numbers = (row) => [
    h("b", row.median),
    " ",
    h("small", row.converged ? `MCSE ${row.mcse}` : "not converged"),
    h("span.ends", row.interval),
  ];
  const cell = (row, side) =>
    h(
      `td.${side}.${row && !row.converged ? "flagged" : ""}`,
      row && (row.withheld ? ["No estimate", h("span.ends", row.withheld)] : numbers(row)),
    );
  const both = [...full.estimates, ...(other?.estimates ?? [])];
  const rows = full.estimates.map((row, place) => {
    const changed = other?.estimates[place];
    const aside = row.unit ?? (row.label !== row.name && !row.generated && row.name);
    const name = h("th", { scope: "row" }, row.label, aside && h("small", aside));
    const scaled = row.axis ? both.filter((each) => each.axis === row.axis) : [row, changed];
    const plot = h("td.plot", (changed || row.axis) && intervals([row, changed], scaled));
    return h("tr", name, cell(row, "full"), plot, cell(changed, "other"));
  });
  const heading = (words, side) => h(`th.${side}`, { scope: "col" }, words);
  const head = [heading("Median and 95% interval", ""), heading("All the evidence", "full")];
  head.push(heading(h("span.unseen", "Plot"), "plot"), heading(title && "With sources off", "other"));
  const more = full.quantities - full.estimates.length;
  return h("section.table.paired", [
    h("table", h("thead", h("tr", head)), h("tbody", rows)),
    full.estimates.some((row) => "null" in row) && h("p.note", NO_EFFECT),
    more > 0 && h("p.note", `There are ${more} more. Name those that matter under quantities, or report.`),
  ]);
}

/** The scale holds the intervals of all the `scaled` rows, and the value of no effect if they have one. */
function intervals(rows, scaled) {
  const drawable = (row) => (row?.ends?.every(Number.isFinite) ? row.ends : null);
  const [drawn, noEffect] = [rows.map(drawable), rows[0].null];
  const ends = [...scaled.flatMap(drawable), noEffect].filter(Number.isFinite);
  const [least, span] = [Math.min(...ends), Math.max(...ends) - Math.min(...ends)];
  const at = (value) => (span ? (100 * (value - least)) / span : 50);
  const bar = ([lower, median, upper], side) =>
    h(`div.interval.${side}`, [
      h("i.range", { style: { left: `${at(lower)}%`, right: `${100 - at(upper)}%` } }),
      h("i.point", { style: { left: `${at(median)}%` } }),
    ]);
  return h(
    "div.intervals",
    { "aria-hidden": "true" },
    noEffect !== undefined && h("i.no-effect", { style: { left: `${at(noEffect)}%` } }),
    drawn.map((each, k) => each && bar(each, k ? "other" : "full")),
  );
}
