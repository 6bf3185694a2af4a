// The sheets and files of a study, side by side with what is wrong with them or the graph that they make.

import { askName, complain, confirm, menu } from "../dialogs.js";
import { button, fill, h, notice, refill, same } from "../dom.js";
import { openStudy } from "../home.js";
import { THIS_TAB, recall, remember } from "../storage.js";
import { asUpload, chooseFiles } from "../uploads.js";
import { Editor } from "./editor.js";
import { Grid } from "./grid.js";
import { Tabs } from "./tabs.js";
import { Verdict } from "./verdict.js";

const STUDY = "study.toml";
const TRANSLATION = "As BUGS";
const CSV = /\.[ct]sv$/i;
const keyOf = ({ file, sheet }) => JSON.stringify([file, sheet]);

/** The text of a study that also names this file as data. */
function withData(study, file) {
  const name = JSON.stringify(file);
  const data = /^(\s*["']?data["']?\s*=\s*)(\[|"[^"\n]*"|'[^'\n]*')/m;
  // Under a heading, data is some other key. A line that starts with [" is a row of a list.
  const [top] = study.split(/^\s*\[+\s*\w/m);
  if (!data.test(top)) return `${top.trimEnd()}\ndata = [${name}]\n${study.slice(top.length)}`;
  return study.replace(data, (_, key, given) => `${key}[${name}, ${given === "[" ? "" : `${given}]`}`);
}

export class EvidenceView {
  /** By the key of their tab. They are kept, so that each keeps its place and what it can undo. */
  #panes = new Map();
  #hints = {};
  #translation = {};

  constructor(study) {
    this.study = study;
    this.tabs = new Tabs(recall(`tab:${study.id}`, THIS_TAB), () => this.update());
    this.adding = h("div.adding");
    this.panel = h("div.panel", { role: "tabpanel" });
    this.verdict = new Verdict(study, (problem) => this.#reveal(problem));
    const editing = h("div.editing", h("div.tab-bar", this.tabs.element, this.adding), this.panel);
    this.element = h("section.evidence", { "aria-label": "Evidence" }, editing, this.verdict.element);
    study.addEventListener("files", () => this.#dropOutdated());
    study.addEventListener("renamed", ({ detail }) => this.#rename(...detail));
  }

  /** That of the file which is showing. */
  get content() {
    return this.study.files.get(this.tabs.selected?.file) ?? {};
  }

  update() {
    const { study } = this;
    const isCurrent = study.isCurrent(study.check);
    if (isCurrent) [this.#hints, this.#translation] = [study.check.hints, study.check.translation ?? {}];
    const problems = study.check?.errors ?? [];
    const within = (tab) => problems.filter((each) => each.file === tab.file && each.sheet === tab.sheet && each.file);
    this.tabs.update(this.#tabs().map((tab) => ({ ...tab, problems: within(tab).length })));
    const tab = this.tabs.selected;
    remember(`tab:${study.id}`, tab.label, THIS_TAB);
    if (!this.#panes.has(tab.key)) this.#panes.set(tab.key, this.#pane(tab));
    const pane = this.#panes.get(tab.key);
    if (this.panel.firstChild !== pane.element) fill(this.panel, pane.element);
    this.panel.ariaLabel = tab.label;
    const guide = this.#hints[tab.file]?.sheets.find((each) => each.name === tab.sheet);
    pane.update?.(isCurrent ? within(tab) : [], guide);
    this.#offerAdditions();
    this.verdict.update(this.#isBlank());
  }

  #tabs() {
    const files = [...this.study.files].toSorted(([a], [b]) => (a === STUDY) - (b === STUDY));
    const tabs = files.flatMap(([file, { sheets }]) => {
      const shown = sheets?.filter(({ name }) => name.toLowerCase() !== "help");
      return shown?.length ? shown.map(({ name }) => ({ label: name, file, sheet: name })) : [{ label: file, file }];
    });
    if (tabs.some((tab) => tab.sheet)) tabs.push({ label: TRANSLATION });
    return tabs.map((tab) => ({ ...tab, key: keyOf(tab) }));
  }

  #isBlank() {
    const [file, hints] = Object.entries(this.#hints)[0] ?? [];
    const guide = hints?.sheets.find((each) => each.role === "Evidence");
    const rows = this.study.files.get(file)?.sheets?.find((each) => each.name === guide?.name)?.rows;
    return rows?.length === guide?.header + 1;
  }

  #value({ file, sheet }) {
    const content = this.study.files.get(file);
    return sheet ? content?.sheets?.find((each) => each.name === sheet)?.rows : content?.text;
  }

  /** Its grids stay, with any cell that is being typed in. */
  #rename(old, file) {
    for (const [key, pane] of [...this.#panes].filter(([, pane]) => pane.file === old)) {
      this.#panes.delete(key);
      this.#panes.set(keyOf({ file, sheet: JSON.parse(key)[1] }), Object.assign(pane, { file }));
    }
  }

  #dropOutdated() {
    for (const [key, pane] of this.#panes) {
      const [file, sheet] = JSON.parse(key);
      if (!same(this.#value({ file, sheet }), pane.value)) this.#panes.delete(key);
    }
  }

  #pane(tab) {
    const { study } = this;
    const { file, sheet } = tab;
    if (!file) return this.#translated();
    if (sheet) {
      const withRows = (rows) =>
        study.files.get(grid.file).sheets.map((s) => (s.name === sheet ? { name: sheet, rows } : s));
      const onEdit = (rows) => study.edit(grid.file, { sheets: withRows(rows) });
      const grid = new Grid(sheet, this.#value(tab), onEdit, study.signal);
      return Object.assign(grid, { file });
    }
    if (this.#value(tab) === undefined) {
      const words = "It is a workbook of data, or very long. It is used and saved as it is.";
      return { element: h("div.empty", h("h2", `${file} cannot be edited here`), h("p", words)) };
    }
    const isShared = file.split("/").includes("..");
    return new Editor(file, this.#value(tab), isShared ? null : (text) => study.edit(file, { text }));
  }

  #translated() {
    const element = h("div.translation");
    const takeOver = () => {
      const encoded = Object.entries(this.#translation).map(([name, text]) => new File([text], name));
      openStudy(asUpload(encoded).then((files) => ({ files, name: `${this.study.status.name} in BUGS` })));
    };
    const update = () => {
      const files = Object.entries(this.study.isCurrent(this.study.check) ? this.#translation : {});
      const words = "Take it over to go beyond what a table can say. That starts a new study, and this one stays.";
      refill(element, files, () =>
        files.length
          ? [
              notice("", "This is the model that your table became.", words, button("Take over as BUGS", takeOver)),
              h(
                "div.listings",
                { tabindex: 0 },
                files.map(([name, text]) => [h("h3", name), h("pre", text)]),
              ),
            ]
          : h("div.empty", h("h2", "No model yet"), h("p", "Once the table can be read, its BUGS is shown here.")),
      );
    };
    return { element, update };
  }

  add = (files) => asUpload(files).then(this.study.addFiles).catch(complain("The files were not added"));

  /** A CSV file holds one sheet, so a study that has only those gains a workbook. */
  #addSheet(added) {
    const { study } = this;
    const tables = [...study.files.keys()].filter((name) => study.files.get(name).sheets);
    const existing = tables.find((name) => !CSV.test(name));
    const workbook = existing ?? `${tables[0].split("/").at(-1).replace(CSV, "")}-sheets.xlsx`;
    const sheets = [...(study.files.get(workbook)?.sheets ?? []), added];
    this.tabs.prefer(added.name);
    study.edit(workbook, { sheets });
    if (existing) return;
    study.edit(STUDY, { text: withData(study.files.get(STUDY).text, workbook) });
    this.#dropOutdated();
  }

  #offerAdditions() {
    const { study } = this;
    const { file, sheet } = this.tabs.selected;
    const table = [...study.files].find(([, content]) => content.sheets)?.[0];
    const taken = (name) => [...study.files.values()].some(({ sheets }) => sheets?.some((each) => each.name === name));
    const isLacking = (name) => Object.values(this.#hints).every(({ missing }) => missing.some((m) => m.name === name));
    const missing = (this.#hints[table]?.missing ?? []).filter(({ name }) => isLacking(name) && !taken(name));
    const removable = file && !sheet && file !== STUDY;
    const words = "To use it, name it under data in study.toml.";
    const question = { title: "New file", words, label: "Name of the file", value: "data.txt", verb: "Add" };
    const create = async (name) => {
      await study.addFiles({ [name]: { bytes: "" } });
      this.tabs.prefer(name);
    };
    const remove = () => {
      const warning = "Its unsaved edits will be lost. If it was saved, it stays in the folder.";
      confirm(`Remove ${file} from the study?`, warning, "Remove", () => {
        this.#panes.delete(this.tabs.selected.key);
        study.edit(file, null);
      });
    };
    const entries = table
      ? missing.map((each) => [`${each.name} sheet`, () => this.#addSheet(each)])
      : [
          ["Add files…", () => chooseFiles(this.add)],
          ["New empty file…", () => askName(question, create)],
          ...(removable ? [[`Remove ${file}…`, remove]] : []),
        ];
    const labels = entries.map(([label]) => label);
    refill(this.adding, [table, labels], () => labels.length > 0 && menu(table ? "Add" : "Files", entries, "quiet"));
  }

  #reveal(problem) {
    this.tabs.prefer(problem.sheet ?? problem.file, keyOf(problem));
    this.update();
    this.#panes.get(this.tabs.selected.key).reveal?.(problem);
  }

  focus() {
    this.panel.querySelector("[role=grid], textarea")?.focus({ preventScroll: true });
  }

  showFirstProblem() {
    const [first] = this.study.check.errors;
    if (first.file) this.#reveal(first);
    this.verdict.drawAttention();
  }
}
