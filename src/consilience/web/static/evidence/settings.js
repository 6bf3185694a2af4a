// Controls for the settings of a sheet of trials. Each changes the setting where it is given: in a row of the sheet,
// or else in study.toml.

import { complain } from "../dialogs.js";
import { VERBATIM, h, refill } from "../dom.js";
import { shown } from "./cells.js";

const KEY = "trials";
const LABELS = { better: "Better is", heterogeneity: "Prior of the SD", subgroup: "Subgroups by" };
const TYPED = ["heterogeneity", "baseline"];
const PAUSE_IN_TYPING = 300;
const capital = (words) => words[0].toUpperCase() + words.slice(1);
const listOf = (value) => [value ?? []].flat();
let count = 0;

export class Settings {
  element = h("div.settings", { role: "group", "aria-label": "Settings of the analysis" });
  /** As the last check that could read them gave them, so that a wrong choice can be taken back. */
  #outcomes = [];
  #stated = {};
  #scope = "";
  /** The outcome that the sheet in sight is, where each has a sheet. The sheet's rows of settings are its own. */
  #ofSheet = "";
  #id = `settings-${count++}`;

  constructor(study) {
    this.study = study;
  }

  update(guide, grid) {
    const { check } = this.study;
    const isCurrent = this.study.isCurrent(check);
    if (isCurrent) [this.#outcomes, this.#stated] = [check.outcomes ?? this.#outcomes, check.stated ?? this.#stated];
    this.element.hidden = !guide?.controls;
    if (this.element.hidden) return;
    Object.assign(this, { guide, grid });
    // Until the check answers, a control keeps what was just chosen. A field is left alone while it is typed in.
    const isTyping = this.element.querySelector("[type=text]:focus");
    if ((isCurrent && !isTyping) || !this.element.firstChild) this.#draw();
  }

  #draw() {
    const outcomes = this.#outcomes.filter((each) => each.role === this.guide.role);
    const ofSheet = (outcomes.length > 1 && outcomes.find(({ name }) => name === this.guide.name)?.name) || "";
    if (ofSheet !== this.#ofSheet) this.#scope = this.#ofSheet = ofSheet;
    if (outcomes.length < 2 || !outcomes.some(({ name }) => name === this.#scope)) this.#scope = "";
    const within = outcomes.filter(({ name }) => !this.#scope || name === this.#scope);
    const values = this.guide.controls.map(({ name }) => this.#given(name));
    const focused = this.element.contains(document.activeElement) && document.activeElement.name;
    refill(this.element, [this.guide.controls, this.guide.offered, outcomes, this.#scope, values], () => [
      outcomes.length > 1 && this.#scopes(outcomes),
      this.guide.controls.map((control, place) => this.#control(control, values[place], within)),
    ]);
    if (focused) [...this.element.querySelectorAll("[name]")].find(({ name }) => name === focused)?.focus();
  }

  #scopes(outcomes) {
    const change = ({ target }) => {
      this.#scope = target.value;
      this.#draw();
    };
    const options = [["", "every outcome"], ...outcomes.map(({ name }) => [name, name])];
    return h("label", h("span", "Settings for"), select({ name: "outcome", change }, options, this.#scope));
  }

  #control({ name, help, choices }, values, outcomes) {
    const label = h("span", LABELS[name] ?? capital(name));
    if (name === "covariates") return this.#covariates(label, help, values);
    const suitsAll = (value) => outcomes.every((each) => each.offered[name].includes(value));
    const columns = this.guide.offered[name];
    const offered = columns ?? outcomes[0]?.offered[name]?.filter(suitsAll) ?? choices;
    // A baseline belongs to one outcome, and classes that are listed by treatment have no control.
    const isUseless = !values.length && (name === "baseline" ? outcomes.length > 1 : columns?.length === 0);
    if (isUseless || this.#inStudy(name)?.constructor === Object) return null;
    if (TYPED.includes(name)) return h("label", { title: help }, label, this.#field(name, values[0], offered));
    const change = ({ target }) => this.#set(name, target.value || null);
    const used = new Set(outcomes.map((each) => each.used[name]));
    const [inForce] = !values.length && used.size === 1 ? used : [];
    const absent = columns ? "none" : name === "better" ? "not stated" : "default";
    const unstated = inForce ? `default: ${inForce}` : absent;
    const options = [["", unstated], ...[...new Set([...offered, ...values])].map((each) => [each, each])];
    return h("label", { title: help }, label, select({ name, change }, options, values[0] ?? ""));
  }

  /** Like any other text, it is kept as it is typed. */
  #field(name, value, offered) {
    let pause = 0;
    const change = ({ target }) => {
      clearTimeout(pause);
      this.#set(name, target.value.trim() || null);
    };
    const input = (event) => {
      clearTimeout(pause);
      pause = setTimeout(change, PAUSE_IN_TYPING, event);
    };
    const list = `${this.#id}-${name}`;
    const options = offered.map((each) => h("option", { value: each }));
    return [
      h("input", { type: "text", name, value, change, input, list, placeholder: "default", ...VERBATIM }),
      h("datalist", { id: list }, options),
    ];
  }

  #covariates(label, help, values) {
    const change = () => {
      const chosen = boxes.map((each) => each.firstChild).filter((box) => box.checked);
      // For one outcome, an empty list takes the place of the general one.
      const isOverriding = this.#scope && this.#stated.covariates;
      this.#set("covariates", chosen.length || isOverriding ? chosen.map((box) => box.value) : null);
    };
    const isChosen = (name) => values.some((each) => each.toLowerCase() === name.toLowerCase());
    const { covariates } = this.guide.offered;
    const isOffered = (name) => covariates.some((each) => each.toLowerCase() === name.toLowerCase());
    const boxes = [...covariates, ...values.filter((name) => !isOffered(name))].map((value) => {
      const attributes = { type: "checkbox", name: `covariate ${value}`, value, checked: isChosen(value), change };
      return h("label", h("input", attributes), value);
    });
    return h("div.covariates", { role: "group", "aria-label": "Covariates", title: help }, label, h("div", boxes));
  }

  #inStudy(name) {
    const table = this.#scope ? this.#stated[this.#scope] : this.#stated;
    return table?.[name] ?? (this.#scope && name === "covariates" ? this.#stated[name] : undefined);
  }

  /** The row of the sheet that gives a setting for the outcomes in scope, unless study.toml does. */
  #rowOf(name) {
    const { rows } = this.grid.sheet;
    const isOwn = (setting, row) => setting?.name === name && !/[([:]/.test(rows[row]?.[0] ?? "(");
    const isElsewhere = this.#scope !== this.#ofSheet || this.#inStudy(name) !== undefined;
    return isElsewhere ? -1 : this.guide.settings.findIndex(isOwn);
  }

  #given(name) {
    const cells = this.grid.sheet.rows[this.#rowOf(name)]?.slice(1).map(shown);
    return (cells ?? listOf(this.#inStudy(name))).filter((each) => typeof each === "string" && each);
  }

  #set(name, value) {
    const row = this.#rowOf(name);
    if (row >= 0) return this.grid.sheet.setValues(row, listOf(value));
    this.study.setKey(this.#scope ? [KEY, this.#scope, name] : [KEY, name], value).catch((error) => {
      complain("The setting was not changed")(error);
      refill(this.element, null, () => null);
      this.#draw();
    });
  }
}

const select = (attributes, options, chosen) =>
  h(
    "select",
    attributes,
    options.map(([value, words]) => h("option", { value, selected: value === chosen }, words)),
  );
