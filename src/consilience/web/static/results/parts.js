// What the views of results share.

import { download } from "../api.js";
import { complain, menu } from "../dialogs.js";
import { announce, h, notice } from "../dom.js";

/** What a view depends on, besides its own state. */
export const standing = (study) => [study.results?.key, study.isCurrent(study.results), study.isRunning];

export function noResults(study, shell, promise) {
  if (study.isRunning) {
    return h(
      "div.empty",
      h("h2", "Running"),
      h("p", `${promise} You can go on editing, or close this tab and come back.`),
    );
  }
  return h("div.empty", h("h2", "No results yet"), h("p", promise), shell.runAction("Run the analysis"));
}

/** All that must be known before any number is read. */
export function cautions(study, shell) {
  const { converged, notice: simulated, superseded } = study.results;
  const again = !study.isRunning && shell.runAction("Run again");
  const stale = "They do not describe the study as it now is.";
  return h("div.cautions", [
    !study.isCurrent(study.results) && notice("caution", "These results are from before your edits.", stale, again),
    superseded &&
      notice("caution", "These results are from another release.", "This one may give other numbers.", again),
    !converged && notice("caution", "Not converged.", "Do not rely on any number here."),
    simulated && notice("", simulated),
  ]);
}

export const finding = ({ headline, detail, caution }) =>
  h(caution ? "li.finding.caution" : "li.finding", [
    h("h3", caution && h("span.unseen", "Caution: "), headline),
    h("p", detail),
  ]);

export function downloads(study) {
  const fetchAs = (format) => async () => {
    const label = element.querySelector("summary");
    label.textContent = "Preparing…";
    announce("Preparing the download");
    await download(`/${study.id}/results?format=${format}`).catch(complain("That could not be downloaded"));
    label.textContent = "Export";
  };
  const others = Object.entries(study.results.downloads).map(([format, label]) => [label, fetchAs(format)]);
  const element = h(
    "div.actions",
    h("button", { click: fetchAs("html") }, "Download the report"),
    menu("Export", others),
  );
  return element;
}
