// A switch for each source, and the analysis without those that are off.

import { button, fill, h, refill } from "../dom.js";
import { THIS_TAB, recall, remember } from "../storage.js";
import { comparison } from "./comparison.js";
import { cautions, noResults, standing } from "./parts.js";
import { Refits } from "./refits.js";

const MOST_LISTED = 100;
const FAILED = "failed";

export class SwitchesView {
  element = h("section.what-if", { "aria-label": "What if" });
  #off = [];
  #refits = null;

  constructor(study, shell) {
    Object.assign(this, { study, shell });
    study.signal.addEventListener("abort", () => this.#refits?.stop());
  }

  #followResults() {
    const { study } = this;
    if (!study.results || this.#refits?.results === study.results) return;
    this.#refits?.stop();
    this.#refits = new Refits(study, () => this.element.hidden || study.signal.aborted || this.update());
    this.#off = (recall(`off:${study.id}`, THIS_TAB) ?? []).filter((name) => study.results.sources.includes(name));
  }

  /** While the findings are being read, refit without each source that is at odds. */
  prepare() {
    this.#followResults();
    if (this.study.isCurrent(this.study.results) && !this.study.isRunning)
      this.#refits.pursue([], this.#refits.suspects);
  }

  update() {
    const { study, shell } = this;
    const { results } = study;
    const isReady = study.isCurrent(results) && !study.isRunning;
    this.#followResults();
    refill(this.element, standing(study), () => {
      const promise = "Once the study has run, you can switch any source off and see what changes.";
      if (isReady) return [cautions(study, shell), this.#page(results)];
      if (!results || study.isRunning) return noResults(study, shell, promise);
      const words = "Sources can be switched off only against results for the study as it now is.";
      return h("div.empty", h("h2", "The study was edited after its run"), h("p", words), shell.runAction("Run again"));
    });
    if (!isReady) return this.#refits?.stop();
    this.#refits.pursue(this.#off);
    this.#draw(results, this.#off.length ? this.#refits.answerTo(this.#off) : null);
  }

  #page(results) {
    this.list = h("ul");
    this.reset = button("Switch all on", () => this.#set([]), "link");
    this.comparison = h("div.comparison");
    const search = h("input", { type: "search", placeholder: "Find a source", "aria-label": "Find a source" });
    search.addEventListener("input", () => {
      this.#listSources(results, search.value.toLowerCase());
      this.update();
    });
    this.#listSources(results, "");
    const key =
      "The smaller its conflict p, the more a source disagrees with the rest. " +
      "! marks one that is at odds with them, and – one that they could not check. " +
      "Where it says failed, the refit broke down or did not converge, and a conflict may have been missed.";
    const sources = h("aside.sources", { "aria-label": "Sources" }, [
      h("div.heading", h("h2", "Sources"), this.reset),
      results.sources.length > 20 && search,
      h("div.legend", { "aria-hidden": "true" }, h("span", "Conflict p:"), h("span", "all"), h("span.now", "now")),
      this.list,
      h("p.note", key),
    ]);
    return h("div.columns", sources, this.comparison);
  }

  #listSources(results, wanted) {
    const matching = results.sources.filter((name) => name.toLowerCase().includes(wanted));
    const first = this.#refits.likeliest.filter((name) => name.toLowerCase().includes(wanted)).slice(0, MOST_LISTED);
    const listed = new Set([...first, ...this.#off]);
    this.rows = matching
      .filter((name) => listed.has(name))
      .map((name) => {
        const toggle = () => this.#set(results.sources.filter((each) => this.#off.includes(each) !== (each === name)));
        const input = h("input", { type: "checkbox", role: "switch", change: toggle });
        const [full, now] = [h("span.p"), h("span.p.now")];
        const label = h("label", { title: name }, input, h("span", name));
        return { name, input, full, now, element: h("li", label, full, now) };
      });
    const hidden = matching.length - this.rows.length;
    fill(
      this.list,
      this.rows.map((row) => row.element),
      hidden > 0 && h("li.note", `Search for the other ${hidden}.`),
    );
  }

  #set(off) {
    this.#off = off;
    if (this.#refits.answerTo(off)?.failure) this.#refits.forget(off);
    remember(`off:${this.study.id}`, off, THIS_TAB);
    this.update();
  }

  #draw(results, answer) {
    const off = this.#off;
    const [before, after] = [results, answer].map((each) => new Map(each?.checks?.map((row) => [row.source, row])));
    const isWaiting = off.length > 0 && !answer?.complete && !answer?.failure;
    for (const { name, input, full, now } of this.rows) {
      input.checked = !off.includes(name);
      showCheck(full, before.get(name), lacking(results));
      showCheck(now, after.get(name), !off.length ? "" : !input.checked ? "off" : isWaiting ? "…" : lacking(answer));
    }
    this.reset.hidden = !off.length;
    this.comparison.ariaBusy = String(isWaiting);
    const state = [off, Boolean(answer?.estimates), answer?.complete, answer?.failure?.message];
    refill(this.comparison, state, () => comparison(results, off, answer, () => this.#set(off)));
  }
}

/** What stands for a source that an answer has no check of. */
const lacking = (answer) => (answer.failure || !answer.converged ? FAILED : "–");

function showCheck(element, check, otherwise) {
  const words = check?.p ? `${check.suspect ? "! " : ""}${check.p}` : check?.failed ? FAILED : otherwise;
  element.textContent = words;
  element.title = check?.p ? `MCSE ${check.mcse}; adjusted p ${check.adjusted}` : (check?.reason ?? "");
  element.classList.toggle("flagged", Boolean(check?.suspect) || words === FAILED);
}
