// Draws the part of a sheet that is in sight, so that thousands of rows cost no more than thirty.

import { fill, h } from "../dom.js";
import { columnName, shown } from "./cells.js";
import { LOOKS, entryAt } from "./marks.js";

const ROW = 28;
const NUMBERS_WIDTH = 44;
const WIDTHS = { least: 72, most: 300, margin: 19, roomy: 170 };
const ROOMY = ["source", "estimates", "label", "prior", "formula", "strategy", "net benefit"];
const ruler = (weight) =>
  Object.assign(h("canvas").getContext("2d"), { font: `${weight} 13.5px system-ui, sans-serif` });
const RULERS = { plain: ruler(400), bold: ruler(600) };
let count = 0;

export class Canvas {
  /** Errors first, so that a cell shows the worst of its own. */
  problems = [];
  /** From the check, as [row, column, text, whether it is stale]. */
  formulas = undefined;

  constructor(name, sheet) {
    this.sheet = sheet;
    this.id = `grid-${count++}`;
    this.letters = h("div.letters", { role: "row", "aria-rowindex": 1 });
    this.body = h("div.body", { role: "rowgroup" });
    const attributes = { role: "grid", tabindex: 0, "aria-label": name, "aria-multiselectable": "true" };
    this.element = h("div.grid", { ...attributes, scroll: () => this.draw() }, this.letters, this.body);
    new ResizeObserver(() => this.draw()).observe(this.element);
  }

  get rowsInSight() {
    return Math.floor(this.element.clientHeight / ROW) - 1;
  }

  #measure() {
    const { rows, guide, width } = this.sheet;
    if (this.measured?.rows === rows && this.measured.guide === guide) return;
    this.measured = { rows, guide };
    // A title spills over its neighbours, and does not widen its column.
    const counted = rows.filter((_, row) => row >= (guide?.header ?? 0) || guide.settings[row]).slice(0, 500);
    const widthOf = (row, column) => {
      const text = shown(row[column]).slice(0, 100);
      const isBold = row === rows[guide?.header] || (!column && guide?.settings.some(Boolean));
      return text ? RULERS[isBold ? "bold" : "plain"].measureText(text).width : 0;
    };
    this.widths = Array.from({ length: width }, (_, column) => {
      const offered = RULERS.bold.measureText(this.sheet.offeredAt(column)?.name ?? "").width;
      const widest = counted.reduce((most, row) => Math.max(most, widthOf(row, column)), offered);
      const least = ROOMY.includes(guide?.columns[column]?.name) ? WIDTHS.roomy : WIDTHS.least;
      return Math.ceil(Math.min(WIDTHS.most, Math.max(least, widest + WIDTHS.margin)));
    });
  }

  /** Where a cell is, in the scrolled content. */
  box({ row, column }) {
    this.#measure();
    const left = this.widths.slice(0, column).reduce((sum, width) => sum + width, NUMBERS_WIDTH);
    return { left, top: (row + 1) * ROW, width: this.widths[column] };
  }

  /** The row or the column is -1 over the letters or the numbers. */
  cellUnder({ clientX, clientY }) {
    const frame = this.element.getBoundingClientRect();
    const [x, y] = [clientX - frame.left, clientY - frame.top];
    let rest = x + this.element.scrollLeft - NUMBERS_WIDTH;
    const column = this.widths.findIndex((width) => (rest -= width) < 0);
    const row = y < ROW ? -1 : Math.floor((y + this.element.scrollTop) / ROW) - 1;
    return { row, column: x < NUMBERS_WIDTH ? -1 : column < 0 ? this.widths.length - 1 : column };
  }

  scrollTo(cell) {
    const { left, top, width } = this.box(cell);
    const view = this.element;
    view.scrollTop = Math.min(top - ROW, Math.max(view.scrollTop, top + ROW - view.clientHeight));
    view.scrollLeft = Math.min(left - NUMBERS_WIDTH, Math.max(view.scrollLeft, left + width - view.clientWidth));
  }

  draw() {
    const { sheet, element } = this;
    this.#measure();
    element.style.setProperty("--columns", [NUMBERS_WIDTH, ...this.widths].map((width) => `${width}px`).join(" "));
    this.body.style.height = `${sheet.height * ROW}px`;
    const top = Math.floor(element.scrollTop / ROW);
    const [first, last] = [Math.max(0, top - 8), Math.min(sheet.height, top + this.rowsInSight + 10)];
    const state = [first, last, top, sheet.rows, sheet.marks, sheet.guide, sheet.active, sheet.corner];
    state.push(this.problems, this.formulas);
    if (this.drawn?.every((part, place) => part === state[place])) return;
    this.drawn = state;
    const { range } = sheet;
    // Once the header has scrolled away, its names take the place of the letters.
    const names = top > (sheet.guide?.header ?? Infinity) ? sheet.rows[sheet.guide.header] : null;
    const letter = (_, k) => {
      const kind = k >= range.left && k <= range.right ? "div.chosen" : "div";
      const name = names && (shown(names[k]) || sheet.offeredAt(k)?.name);
      return h(kind, { role: "columnheader" }, name ? h("b", name) : columnName(k));
    };
    fill(this.letters, h("div.number", { role: "columnheader", "aria-label": "Row" }), this.widths.map(letter));
    fill(
      this.body,
      Array.from({ length: last - first }, (_, offset) => this.#row(first + offset, range)),
    );
    element.setAttribute("aria-rowcount", sheet.height + 1);
    element.setAttribute("aria-activedescendant", `${this.id}-${sheet.active.row}-${sheet.active.column}`);
  }

  /** What the workbook knew of a cell, in words. */
  about(row, column) {
    const { marks } = this.sheet;
    const look = entryAt(marks?.looks, row, column)?.[2];
    const formula = entryAt(this.formulas, row, column)?.[3]
      ? "A cell that this formula reads was edited, so its value is out of date."
      : "This is the result of a formula, which is not recalculated here. Typing replaces the formula.";
    const said = [look && `This is ${look} in the workbook.`, entryAt(marks?.formulas, row, column) && formula];
    return said.filter(Boolean).join(" ");
  }

  #row(row, range) {
    const { sheet } = this;
    const isChosen = row >= range.top && row <= range.bottom;
    const cells = this.widths.map((_, column) => {
      const value = sheet.at(row, column);
      const isActive = row === sheet.active.row && column === sheet.active.column;
      const problem = this.problems.find((each) => each.row === row && each.column === column);
      const isFigure = typeof value === "number" || /^-?[\d.,]+%?$/.test(value);
      const offered = row === sheet.guide?.header && sheet.offeredAt(column)?.name;
      const look = entryAt(sheet.marks?.looks, row, column)?.[2];
      const kinds = {
        figure: isFigure,
        active: isActive,
        offered,
        concealed: look === LOOKS.row || look === LOOKS.column,
        struck: look === LOOKS.struck,
        formula: entryAt(sheet.marks?.formulas, row, column),
        stale: entryAt(this.formulas, row, column)?.[3],
      };
      return h(
        ["div", ...Object.keys(kinds).filter((kind) => kinds[kind])].join("."),
        {
          role: "gridcell",
          id: `${this.id}-${row}-${column}`,
          "data-cell": `${columnName(column)}${row + 1}`,
          "aria-selected": String(isChosen && column >= range.left && column <= range.right),
          "aria-invalid": problem?.severity === "error" && "true",
          "data-severity": problem?.severity,
          title: problem?.cause ?? (this.about(row, column) || null),
        },
        offered || shown(value),
      );
    });
    const { header, settings } = sheet.guide ?? {};
    const isTitle = row < header && sheet.rows[row]?.slice(1).every((value) => value === "");
    const kind = row === header ? "header" : settings?.[row] ? "setting" : isTitle ? "preamble" : "";
    const number = h(isChosen ? "div.number.chosen" : "div.number", { role: "rowheader" }, `${row + 1}`);
    const attributes = { role: "row", "aria-rowindex": row + 2, style: { top: `${row * ROW}px` } };
    return h(`div.${kind}`, attributes, number, cells);
  }
}
