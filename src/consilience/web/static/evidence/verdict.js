// The outcome of the last check: errors to correct, or what the study holds and its graph.

import { counted, h, refill } from "../dom.js";
import { graph } from "../graph.js";
import { errors, remarksOf, warnings } from "../messages.js";

export class Verdict {
  #graph = null;
  #zoom = {};

  constructor(study, reveal) {
    Object.assign(this, { study, reveal });
    this.heading = h("div.heading", { role: "status" });
    this.messages = h("div.messages");
    this.figure = h("div.figure");
    this.element = h("aside.verdict", { "aria-label": "Check" }, this.heading, this.messages, this.figure);
  }

  /** `blank` is the name of the table that awaits its first row, if there is no evidence yet. */
  update(blank) {
    const isBlank = Boolean(blank);
    const { check, errors: faults } = this.study;
    const isCurrent = this.study.isCurrent(check);
    const unchecked = this.study.trouble || this.study.isForked ? "paused" : "checking";
    const state = !isCurrent ? unchecked : isBlank ? "blank" : faults.length ? "wrong" : "ready";
    this.element.dataset.state = state;
    const remarks = remarksOf(check);
    const warningCount = remarks.filter((each) => each.severity === "warning").length;
    this.element.classList.toggle("doubtful", state === "ready" && warningCount > 0);
    const summary = [state, check?.holds, faults.length, warningCount];
    refill(this.heading, summary, () => this.#heading(state, check, warningCount));
    const reading = () => check.reading?.map((words) => h("p.reading", words));
    refill(this.messages, [blank, faults, remarks, check?.reading], () =>
      isBlank ? firstSteps(blank) : check && [errors(faults, this.reveal), reading(), warnings(remarks, this.reveal)],
    );
    this.#graph = isBlank ? null : (check?.graph ?? this.#graph);
    refill(this.figure, [this.#graph, !check?.graph], () => [
      this.#graph && !check.graph && h("p.note", "The graph as it last was, before the error."),
      this.#graph && graph(this.#graph, this.#zoom),
    ]);
  }

  #heading(state, check, warningCount) {
    if (state === "checking") return h("h2", "Checking…");
    if (state === "paused") return h("h2", "Not checked yet");
    if (state === "blank") return h("h2", "Start with your evidence");
    if (state === "wrong") return h("h2", `${counted(this.study.errors.length, "error")} to mend`);
    const holds = check.holds.concat(check.simulated ? "simulated data" : []);
    return [
      h("h2", warningCount ? `Ready to run, with ${counted(warningCount, "warning")}` : "Ready to run"),
      h(
        "p",
        holds.map((words) => h("span", words)),
      ),
    ];
  }

  drawAttention() {
    if (matchMedia("(prefers-reduced-motion)").matches) return;
    this.messages.animate({ transform: ["none", "translateX(-5px)", "translateX(5px)", "none"] }, 250);
  }
}

function sampleOf(headings, ...rows) {
  const row = (tag, cells) =>
    h(
      "tr",
      cells.map((cell) => h(tag, cell)),
    );
  return h(
    "table.sample",
    row("th", headings),
    rows.map((cells) => row("td", cells)),
  );
}

function stepsForTrials() {
  const arms = sampleOf(
    ["study", "treatment", "events", "total"],
    ["Trial 1", "Placebo", "31", "120"],
    ["Trial 1", "Drug A", "22", "118"],
  );
  const wide = sampleOf(
    ["study", "events treated", "total treated", "events control", "total control"],
    ["Trial 1", "22", "118", "31", "120"],
  );
  const accuracy = sampleOf(["study", "TP", "FP", "FN", "TN"], ["Study 1", "45", "18", "5", "132"]);
  return h("ol.steps", [
    h("li", [
      "Paste your sheet with its own headings, or type a row for each arm. Rates, means and published ratios do too.",
      [arms, h("p.note", "Or a row for each trial:"), wide, h("p.note", "Or the accuracy of a test:"), accuracy],
    ]),
    h("li", "Above the sheet, say whether ", h("b", "lower or higher is better"), ". The other settings can wait."),
    h("li", "Press Run. For a decision or other evidence, choose ", h("b", "Add"), "."),
  ]);
}

function firstSteps(table) {
  if (table !== "Evidence") return stepsForTrials();
  const sample = sampleOf(
    ["source", "estimates", "events", "total"],
    ["Survey", "prevalence", "41", "1850"],
    ["Clinic audit", "diagnosed", "33", "48"],
    ["Register", "prevalence * diagnosed", "702", "50000"],
  );
  return h("ol.steps", [
    h("li", "Give each result a row: type it, or paste from Excel, with or without the headings.", sample),
    h(
      "li",
      "Under ",
      h("b", "estimates"),
      ", say what the row measures: a name of your choice, or a formula of names.",
    ),
    h("li", "On ", h("b", "Parameters"), ", add priors and formulas. A plain proportion needs neither."),
    h("li", "If there is a choice to make, list the strategies on ", h("b", "Decision"), ". Then press Run."),
  ]);
}
