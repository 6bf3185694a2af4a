// The frame around a study: its name, the views, saving and running.

import { banners } from "./banners.js";
import { askName, complain, offer } from "./dialogs.js";
import { announce, button, h, isCommand, sentence } from "./dom.js";
import { EvidenceView } from "./evidence/view.js";
import { wordmark } from "./home.js";
import { Progress } from "./progress.js";
import { FindingsView } from "./results/findings.js";
import { ReportView } from "./results/report.js";
import { SwitchesView } from "./results/switches.js";
import { onDrop } from "./uploads.js";

const VIEWS = {
  evidence: ["Evidence", EvidenceView],
  results: ["Results", FindingsView],
  "what-if": ["What if", SwitchesView],
  report: ["Report", ReportView],
};

export class Shell {
  /** What the user is told until they dismiss it, as the arguments of a notice. */
  news = null;
  #current = "evidence";
  #isStarting = false;
  #isAwaiting = false;
  #wasRunning = false;

  constructor(study, signal) {
    this.study = study;
    this.name = h("h1");
    this.saved = h("span.saved");
    this.links = Object.entries(VIEWS).map(([key, [label]]) => h("a", { href: `#/${study.id}/${key}` }, label));
    this.views = Object.fromEntries(Object.entries(VIEWS).map(([key, [, View]]) => [key, new View(study, this)]));
    this.saveButton = h("button", { click: () => this.save(), title: "Ctrl+S" }, "Save");
    this.runButton = h("button.primary", { click: () => this.run(), title: "Ctrl+Enter" });
    this.progress = new Progress(study);
    this.banners = h("div.banners", { role: "alert" });
    this.element = h("div.shell", [
      h("header", [
        wordmark(),
        h("div.naming", this.name, this.saved),
        h("nav", { "aria-label": "Views" }, this.links),
        h("div.actions", this.saveButton, this.runButton),
      ]),
      this.progress.element,
      this.banners,
      h(
        "main",
        Object.values(this.views).map((view) => view.element),
      ),
    ]);
    study.addEventListener("change", () => this.#update());
    window.addEventListener("keydown", (event) => this.#shortcut(event), { signal });
    onDrop((files) => this.views.evidence.drop(files), signal);
  }

  show(view) {
    const usual = this.study.isCurrent(this.study.results) ? "results" : "evidence";
    this.#current = Object.hasOwn(VIEWS, view) ? view : usual;
    Object.keys(VIEWS).forEach((key, place) => {
      this.views[key].element.hidden = key !== this.#current;
      this.links[place].ariaCurrent = key === this.#current ? "page" : null;
    });
    this.#update();
    // The focus may have been in the view that is now hidden.
    const shown = this.views[this.#current];
    shown.element.tabIndex = -1;
    if (!document.activeElement.closest(".shell > header")) (shown.focus ? shown : shown.element).focus();
  }

  go(view) {
    if (this.study.signal.aborted) return;
    history.pushState(null, "", `#/${this.study.id}/${view}`);
    this.show(view);
  }

  #update() {
    const { study } = this;
    if (study.signal.aborted) return;
    const { name, home, run } = study.status;
    document.title = `${name} · Consilience`;
    this.name.textContent = this.name.title = name;
    this.saved.textContent = study.isSaved ? "Saved" : home ? "Unsaved edits" : "Draft, not yet saved";
    this.runButton.textContent = study.isRunning ? "Running…" : "Run";
    this.runButton.ariaDisabled = String(study.isRunning);
    this.progress.update();
    // Once the files are edited a failure is not shown as theirs, and this one would go unseen.
    if (this.#wasRunning && run.state === "failed" && !study.isCurrent(run)) {
      this.news = ["caution", "The run failed, on the files as they were when it began.", sentence(run.cause)];
    }
    this.#wasRunning = study.isRunning;
    banners(this.banners, study, this);
    this.views[this.#current].update();
    if (this.#current === "results") this.views["what-if"].prepare();
    if (this.#isAwaiting && !study.isRunning) {
      this.#isAwaiting = false;
      announce(run.state === "done" ? "The run has finished." : "The run did not finish.");
    }
  }

  #shortcut(event) {
    const action = { s: () => this.save(), enter: () => this.run() }[event.key?.toLowerCase()];
    if (!action || !isCommand(event) || document.querySelector("dialog")) return;
    event.preventDefault();
    action();
  }

  async run() {
    const { study } = this;
    if (this.#isStarting || study.isRunning) return;
    this.#isStarting = true;
    try {
      if (await study.hasErrors()) {
        this.go("evidence");
        return this.views.evidence.showFirstProblem();
      }
      await study.run();
      this.#wasRunning = true;
      this.news = null;
      this.#isAwaiting = true;
      if (this.#current === "evidence") this.go("results");
    } catch (error) {
      complain("The run did not start")(error);
    } finally {
      this.#isStarting = false;
    }
  }

  /** Go to a message's cell or line. */
  reveal = (problem) => {
    this.go("evidence");
    this.views.evidence.reveal(problem);
  };

  runAction = (label) => button(label, () => this.run(), "primary");

  save() {
    if (!this.study.status.home) return this.saveAs();
    const title = "The study was not saved";
    return this.#save().catch((error) => {
      if (error.reason !== "disk") return complain(title)(error);
      offer(title, `${error.message} ${error.fix}`, [["Save as…", () => this.saveAs(), "primary"]]);
    });
  }

  saveAs() {
    const { name, home } = this.study.status;
    const words = "It becomes a plain folder, which you can send to a colleague or run with consilience analyse.";
    const question = { title: "Save the study", words, label: "Name of the folder", verb: "Save" };
    askName({ ...question, value: home ? `${name} 2` : name }, (chosen) => this.#save(chosen));
  }

  async #save(name) {
    const renamed = Object.entries((await this.study.save(name)).renamed);
    const notes = renamed.map(([old, copy]) => `Your ${old} is kept as it was. The study now uses ${copy}.`);
    announce("Saved.");
    // A dialog would take the keys of someone who has gone on typing.
    if (notes.length) this.tell(["", "Saved.", notes.join(" ")]);
  }

  tell(news) {
    this.news = news;
    this.#update();
  }
}
