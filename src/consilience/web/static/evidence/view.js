// The sheets and files of a study, side by side with what is wrong with them or the graph that they make.

import { askName, complain, confirm, menu, offer } from "../dialogs.js";
import { button, fill, h, listing, notice, refill, same } from "../dom.js";
import { openFiles, openStudy } from "../home.js";
import { remarksOf } from "../messages.js";
import { THIS_TAB, recall, remember } from "../storage.js";
import { asUpload, chooseFiles } from "../uploads.js";
import { Editor } from "./editor.js";
import { Grid } from "./grid.js";
import { printed } from "./printed.js";
import { Settings } from "./settings.js";
import { Tabs } from "./tabs.js";
import { Verdict } from "./verdict.js";

const STUDY = "study.toml";
const TRANSLATION = "As BUGS";
const CSV = /\.[ct]sv$/i;
const TABLE = /\.([ct]sv|xls[xm]?|ods)$/i;
const SCROLLERS = "[role=grid], textarea";
const keyOf = ({ file, sheet }) => JSON.stringify([file, sheet]);
/** A browser gives no folders. */
const baseName = (name) => name.split("/").at(-1).toLowerCase();
/** The same for a file and for the edited copy that a save makes of it. */
const familyOf = (name) =>
  baseName(name)
    .replace(/-edited(-\d+)?(?=\.\w+$)/, "")
    .replace(/\.(xlsm?|ods)$/, ".xlsx");

/** `pairs` are each a new file, and the name of any whose place it takes. */
function costOfReplacing(pairs) {
  const isInPlace = pairs.some(([file, old]) => old && baseName(old) === baseName(file.name));
  const saving = isInPlace ? " If the study has a folder, Save replaces it there." : "";
  return `Any edits that you made to it here will be lost.${saving}`;
}

export class EvidenceView {
  /** By the key of their tab. They are kept, so that each keeps its place and what it can undo. */
  #panes = new Map();
  #scrolled = new WeakMap();
  #hints = {};
  #translation = {};

  constructor(study, shell) {
    Object.assign(this, { study, shell });
    this.tabs = new Tabs(recall(`tab:${study.id}`, THIS_TAB), () => this.update());
    this.adding = h("div.adding");
    this.panel = h("div.panel", { role: "tabpanel" });
    this.verdict = new Verdict(study, (problem) => this.reveal(problem));
    this.settings = new Settings(study);
    const bar = h("div.tab-bar", this.tabs.element, this.adding);
    const editing = h("div.editing", bar, this.settings.element, this.panel);
    const paper = h("div.printed");
    this.element = h("section.evidence", { "aria-label": "Evidence" }, editing, paper, this.verdict.element);
    const inFull = () => this.#tabs().map((tab) => printed(tab.label, this.#value(tab)));
    const { signal } = study;
    window.addEventListener("beforeprint", () => this.element.hidden || fill(paper, inFull()), { signal });
    window.addEventListener("afterprint", () => fill(paper), { signal });
    study.addEventListener("files", () => this.#followFiles());
    study.addEventListener("renamed", ({ detail }) => this.#rename(...detail));
  }

  update() {
    const { study } = this;
    const isCurrent = study.isCurrent(study.check);
    if (isCurrent) [this.#hints, this.#translation] = [study.check.hints, study.check.translation ?? {}];
    const remarks = remarksOf(study.check).toSorted((a, b) => (a.severity === "note") - (b.severity === "note"));
    const problems = [...study.errors, ...remarks];
    const within = (tab) => problems.filter((each) => each.file === tab.file && each.sheet === tab.sheet && each.file);
    const count = (tab, severity) => within(tab).filter((each) => each.severity === severity).length;
    const badged = (tab) => ({ ...tab, errors: count(tab, "error"), warnings: count(tab, "warning") });
    this.tabs.update(this.#tabs().map(badged));
    const tab = this.tabs.selected;
    remember(`tab:${study.id}`, tab.label, THIS_TAB);
    if (!this.#panes.has(tab.key)) this.#panes.set(tab.key, this.#pane(tab));
    const pane = this.#panes.get(tab.key);
    if (this.panel.firstChild !== pane.element) this.#show(pane);
    this.panel.ariaLabel = tab.label;
    const guide = this.#hints[tab.file]?.sheets.find((each) => each.name === tab.sheet);
    const formulas = isCurrent ? this.#hints[tab.file]?.formulas[tab.sheet] : undefined;
    pane.update?.(isCurrent ? within(tab) : [], guide, formulas);
    this.settings.update(guide, pane);
    this.#offerAdditions();
    this.verdict.update(this.#blankTable());
  }

  /** An element forgets how far it was scrolled when it leaves the page. */
  #show(pane) {
    const scroller = () => this.panel.querySelector(SCROLLERS);
    if (scroller()) this.#scrolled.set(scroller(), { top: scroller().scrollTop, left: scroller().scrollLeft });
    fill(this.panel, pane.element);
    scroller()?.scrollTo(this.#scrolled.get(scroller()));
  }

  #tabs() {
    const files = [...this.study.files].toSorted(([a], [b]) => (a === STUDY) - (b === STUDY));
    const tabs = files.flatMap(([file, { sheets }]) => {
      const shown = sheets?.filter(({ name }) => name.toLowerCase() !== "help");
      const tabOf = ({ name, marks }) => ({ label: name, file, sheet: name, isHidden: marks?.hidden });
      return shown?.length ? shown.map(tabOf) : [{ label: file, file }];
    });
    if (tabs.some((tab) => tab.sheet)) tabs.push({ label: TRANSLATION });
    const isShared = (tab) => tabs.some((other) => other.file !== tab.file && other.label === tab.label);
    const labelOf = (tab) => (tab.sheet && isShared(tab) ? `${tab.label} (${tab.file})` : tab.label);
    return tabs.map((tab) => ({ ...tab, label: labelOf(tab), key: keyOf(tab) }));
  }

  /** If no table of evidence has a row yet, what the first is for. */
  #blankTable() {
    const [file, hints] = Object.entries(this.#hints)[0] ?? [];
    const guides = hints?.sheets.filter((each) => each.gives_model) ?? [];
    const isEmpty = ({ name, header }) => this.#value({ file, sheet: name })?.rows.length === header + 1;
    return guides.length > 0 && guides.every(isEmpty) && guides[0].role;
  }

  #value({ file, sheet }) {
    const content = this.study.files.get(file);
    return sheet ? content?.sheets?.find((each) => each.name === sheet) : content?.text;
  }

  /** Its grids stay, with any cell that is being typed in. */
  #rename(old, file) {
    for (const [key, pane] of [...this.#panes].filter(([, pane]) => pane.file === old)) {
      this.#panes.delete(key);
      const newKey = keyOf({ file, sheet: JSON.parse(key)[1] });
      this.#panes.set(newKey, Object.assign(pane, { file }));
      if (pane.element === this.panel.firstChild) this.tabs.prefer(this.tabs.preferred, newKey);
    }
  }

  /** No pane may go on from an old version, since its next edit would write over the new one. */
  #followFiles() {
    for (const [key, pane] of this.#panes) {
      const [file, sheet] = JSON.parse(key);
      const value = this.#value({ file, sheet });
      if (same(value, pane.value)) continue;
      const lost = pane.replace?.(value);
      if (!value || !pane.replace) this.#panes.delete(key);
      if (!lost) continue;
      const words = `What you were typing in ${lost.cell}, “${lost.text}”, was not entered.`;
      this.shell.news = ["caution", `${sheet} was changed in another tab.`, words];
    }
  }

  #pane(tab) {
    const { study } = this;
    const { file, sheet } = tab;
    if (!file) return this.#translated();
    if (sheet) {
      const sheetsWith = (value) => study.files.get(grid.file).sheets.map((s) => (s.name === sheet ? value : s));
      const onEdit = (value) => study.edit(grid.file, { sheets: sheetsWith(value) });
      const grid = new Grid(this.#value(tab), onEdit, study.signal);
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

  /** The study's file of which this one is a new version, if there is one. */
  #namesake({ name }) {
    const names = [...this.study.files.keys()];
    return [baseName, familyOf].map((of) => names.find((each) => of(each) === of(name))).find(Boolean);
  }

  /** A table of another name may be more evidence, or the same evidence corrected. Only its user knows. */
  #add(files, replacing = new Map(files.map((file) => [file, this.#namesake(file)]))) {
    const replaced = [...replacing.values()].filter(Boolean);
    const tables = [...this.study.files.keys()].filter((name) => this.study.files.get(name).sheets);
    const rivals = tables.filter((name) => !replaced.includes(name));
    const doubtful = files.find((file) => TABLE.test(file.name) && replacing.get(file) === undefined);
    if (doubtful && rivals.length) {
      const settle = (old) => () => this.#add(files, new Map([...replacing, [doubtful, old]]));
      const words =
        `If it is added, its rows count as well as those of ${listing(rivals)}. ` +
        "If it replaces a table, any edits that you made to that one here will be lost.";
      const choices = [["Add as well", settle(null)], ...rivals.map((old) => [`Replace ${old}`, settle(old)])];
      return offer(`Does ${doubtful.name} add to the study, or replace a table?`, words, choices);
    }
    const send = () => this.#send(replacing).catch(complain("The files were not added"));
    const namesakes = files.map((file) => this.#namesake(file)).filter(Boolean);
    const words = costOfReplacing([...replacing]);
    return namesakes.length ? confirm(`Replace ${listing(namesakes)}?`, words, "Replace", send) : send();
  }

  /** `replacing` has each file to send, with the name of any whose place it takes. */
  async #send(replacing) {
    const before = [...this.study.files.keys()];
    const uploads = await asUpload([...replacing.keys()]);
    for (const [{ name }, old] of replacing) if (old) uploads[name].replaces = old;
    const { names } = await this.study.addFiles(uploads);
    const renamed = names.filter((name) => !before.includes(name) && !Object.hasOwn(uploads, name));
    const copies = renamed.filter((name) => Object.keys(uploads).every((each) => baseName(each) !== baseName(name)));
    const words = "The study's folder already has a file of the name that you gave, and that one is kept as it is.";
    if (copies.length) this.shell.tell(["", `Added as ${listing(copies)}.`, words]);
  }

  /** A table that is dropped on another is a new study, unless it is a new version of one of this study's. */
  drop(files) {
    const isTable = [...this.study.files.values()].some((content) => content.sheets);
    return isTable && !files.some((file) => this.#namesake(file)) ? openFiles(files) : this.#add(files);
  }

  /** A CSV file holds one sheet, so a study that has only those gains a workbook. */
  #addSheet(added) {
    const { study } = this;
    const tables = [...study.files.keys()].filter((name) => study.files.get(name).sheets);
    const existing = tables.find((name) => !CSV.test(name));
    const workbook = existing ?? `${tables[0].split("/").at(-1).replace(CSV, "")}-sheets.xlsx`;
    const sheets = [...(study.files.get(workbook)?.sheets ?? []), added];
    this.tabs.prefer(added.name);
    study.edit(workbook, { sheets });
  }

  #offerAdditions() {
    const { study } = this;
    const { file } = this.tabs.selected;
    const table = [...study.files].find(([, content]) => content.sheets)?.[0];
    const taken = (name) => [...study.files.values()].some(({ sheets }) => sheets?.some((each) => each.name === name));
    const isLacking = (name) => Object.values(this.#hints).every(({ missing }) => missing.some((m) => m.name === name));
    const missing = (this.#hints[table]?.missing ?? []).filter(({ name }) => isLacking(name) && !taken(name));
    const removable = file && file !== STUDY && file !== table;
    const words = "It is added to the data in study.toml.";
    const question = { title: "New file", words, label: "Name of the file", value: "data.txt", verb: "Add" };
    const create = async (name) => {
      const namesake = this.#namesake({ name });
      if (namesake) throw new Error(`The study already has a file called ${namesake}.`);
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
    const entries = [
      ...missing.map((each) => [`${each.name} sheet`, () => this.#addSheet(each)]),
      ["Add files…", () => chooseFiles((files) => this.#add(files))],
      [`Replace ${file}…`, () => chooseFiles(([chosen]) => this.#replace(file, chosen), false), file && file !== STUDY],
      ["New empty file…", () => askName(question, create), !table],
      [`Remove ${file}…`, remove, removable],
    ].filter((entry) => entry.length < 3 || entry[2]);
    const labels = entries.map(([label]) => label);
    // A check may change the entries while the menu is open.
    const wasOpen = this.adding.firstChild?.open;
    refill(this.adding, [table, labels], () => menu(table ? "Add" : "Files", entries, "quiet"));
    if (wasOpen && !this.adding.firstChild.open) {
      this.adding.firstChild.open = true;
      this.adding.querySelector("summary").focus();
    }
  }

  /** The new file may have any name. It takes the old one's place in study.toml. */
  #replace(file, chosen) {
    const words = `${chosen.name} takes its place. ${costOfReplacing([[chosen, file]])}`;
    confirm(`Replace ${file}?`, words, "Replace", () =>
      this.#send(new Map([[chosen, file]])).catch(complain("The file was not replaced")),
    );
  }

  reveal(problem) {
    const tabs = this.#tabs().filter(({ file }) => file === problem.file);
    const tab = tabs.find(({ sheet }) => sheet === problem.sheet) ?? tabs[0];
    if (!tab) return;
    this.tabs.prefer(tab.label, tab.key);
    this.update();
    if (tab.sheet === problem.sheet) this.#panes.get(tab.key).reveal?.(problem);
  }

  focus() {
    this.panel.querySelector(SCROLLERS)?.focus({ preventScroll: true });
  }

  showFirstProblem() {
    const [first] = this.study.check.errors;
    if (first.file) this.reveal(first);
    this.verdict.drawAttention();
  }
}
