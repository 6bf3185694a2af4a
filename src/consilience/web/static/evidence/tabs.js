// A row of tabs, worked by the arrow keys.

import { counted, h, refill } from "../dom.js";

export class Tabs {
  #tabs = [];

  /** A tab is remembered by its label, which outlasts a change in the name of its workbook. */
  constructor(preferred, onSelect) {
    Object.assign(this, { preferred, onSelect });
    const attributes = { role: "tablist", "aria-label": "Sheets and files", keydown: (event) => this.#step(event) };
    this.element = h("div.tabs", attributes);
  }

  get selected() {
    const named = this.#tabs.find((tab) => tab.label === this.preferred);
    return this.#tabs.find((tab) => tab.key === this.key) ?? named ?? this.#tabs[0];
  }

  prefer(label, key) {
    Object.assign(this, { preferred: label, key });
  }

  update(tabs) {
    this.#tabs = tabs;
    const hadFocus = this.element.contains(document.activeElement);
    refill(this.element, [tabs, this.selected], () => tabs.map((tab) => this.#button(tab)));
    if (hadFocus) this.element.querySelector("[aria-selected=true]").focus();
  }

  #button(tab) {
    const isSelected = tab === this.selected;
    const attributes = { role: "tab", "aria-selected": String(isSelected), tabindex: isSelected ? 0 : -1 };
    const [severity, count] = tab.errors ? ["error", tab.errors] : ["warning", tab.warnings];
    const badge =
      count > 0 && h("span.badge", { "aria-label": counted(count, severity), "data-severity": severity }, `${count}`);
    return h(
      `button.${tab.sheet ? "sheet" : "file"}`,
      { ...attributes, click: () => this.#select(tab) },
      tab.label,
      tab.isHidden && h("i", " (hidden)"),
      badge,
    );
  }

  #select(tab) {
    this.prefer(tab.label, tab.key);
    this.onSelect();
  }

  #step(event) {
    const place = this.#tabs.indexOf(this.selected);
    const next = { ArrowLeft: place - 1, ArrowRight: (place + 1) % this.#tabs.length, Home: 0, End: -1 }[event.key];
    if (next === undefined) return;
    event.preventDefault();
    this.#select(this.#tabs.at(next));
  }
}
