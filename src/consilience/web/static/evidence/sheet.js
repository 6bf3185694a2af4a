// One sheet's rows and marks, its selection, and what can be undone.

import { same } from "../dom.js";
import { blockOf, fromClipboard, spliced, splicedColumns, written } from "./cells.js";
import { History } from "./history.js";
import { COLUMNS, LOOKS, ROWS, cleared, looksTouching, moved, placed, relocated, repeated, within } from "./marks.js";

const MOST_COLUMNS = 200;
const SPARE = { rows: 40, columns: 2 };
const isFigure = (cell) => typeof cell === "number" || /^[-+−]?[\d.,]*\d%?($| ?[(/[]| of )/.test(cell);
const hasFigures = (row) => row.filter(isFigure).length > 1;
const clamp = (value, most) => Math.max(0, Math.min(value, most));

export class Sheet {
  /** The active cell, and the far corner of the selection. */
  active = { row: 0, column: 0 };
  corner = this.active;
  /** What the server says of its header and columns, if it is a sheet that is read. */
  guide = null;
  /** The range that was cut and has yet to be pasted, and `after` how many moves. */
  cut = null;
  #offer = null;
  history = new History();

  constructor({ name, rows, marks }, onEdit) {
    Object.assign(this, { name, rows, marks, onEdit });
  }

  /** As the server keeps it. */
  get value() {
    return { name: this.name, rows: this.rows, marks: this.marks };
  }

  /** Take another tab's version. An undo would write over that, so there is nothing to undo. */
  replace({ rows, marks }) {
    Object.assign(this, { rows, marks, cut: null, history: new History() });
  }

  /** The template's columns that the sheet lacks. They stand after its own, and join it once they are written in. */
  get offered() {
    if (this.#offer?.rows !== this.rows || this.#offer.guide !== this.guide) {
      const headings = this.rows[this.guide?.header];
      const columns = headings ? this.guide.absent.filter(({ name }) => !headings.includes(name)) : [];
      this.#offer = { rows: this.rows, guide: this.guide, left: this.usedWidth, columns };
    }
    return this.#offer;
  }

  offeredAt = (column) => this.offered.columns[column - this.offered.left];

  get height() {
    return this.rows.length + SPARE.rows;
  }

  get usedWidth() {
    return Math.min(
      MOST_COLUMNS,
      this.rows.reduce((widest, row) => Math.max(widest, row.length), 1),
    );
  }

  get width() {
    return Math.max(this.offered.left + this.offered.columns.length + SPARE.columns, 16);
  }

  get range() {
    const [top, bottom] = [this.active.row, this.corner.row].sort((a, b) => a - b);
    const [left, right] = [this.active.column, this.corner.column].sort((a, b) => a - b);
    return { top, left, bottom, right };
  }

  at = (row, column) => this.rows[row]?.[column] ?? "";

  hintAt({ row, column }) {
    const { header, columns, settings } = this.guide ?? {};
    return settings?.[row] ?? (header != null && row >= header ? (this.offeredAt(column) ?? columns[column]) : null);
  }

  select(row, column, extending = false) {
    this.corner = { row: clamp(row, this.height - 1), column: clamp(column, this.width - 1) };
    if (!extending) this.active = this.corner;
  }

  #change(rows, marks, cut = this.cut) {
    if (same([rows, { ...marks, moves: 0 }], [this.rows, { ...this.marks, moves: 0 }])) return;
    this.history.record(this.#state());
    this.#restore({ rows, marks, cut });
  }

  #state = () => ({ rows: this.rows, marks: this.marks, cut: this.cut, active: this.active, corner: this.corner });

  #restore(state) {
    if (state) this.onEdit(Object.assign(this, state).value);
  }

  undo = () => this.#restore(this.history.undo(this.#state()));

  redo = () => this.#restore(this.history.redo(this.#state()));

  /** A value takes the place of any formula. The cell stays hidden or struck through, as it would in Excel. */
  #write(top, left, block, { rows = this.rows, carried, isMove } = {}) {
    let marks = isMove ? relocated(this.marks, this.cut, top, left) : this.marks;
    if (marks?.formulas.length) {
      const isWritten = ([row, column]) => block[row - top]?.[column - left] !== undefined;
      marks = { ...marks, formulas: marks.formulas.filter((entry) => !isWritten(entry)) };
    }
    const headed = rows === this.rows ? this.#withHeadingsFor(top, left, block) : rows;
    if (carried) marks = placed(marks, top, left, carried);
    this.#change(written(headed, top, left, block), marks, isMove ? null : this.cut);
  }

  #withHeadingsFor(top, left, block) {
    const reach = block.reduce((most, row) => Math.max(most, left + row.findLastIndex((value) => value !== "")), -1);
    const names = this.offered.columns.filter((_, k) => this.offered.left + k <= reach).map(({ name }) => name);
    const isBelow = top > this.guide?.header && reach >= left;
    return names.length && isBelow ? written(this.rows, this.guide.header, this.offered.left, [names]) : this.rows;
  }

  enter = (value) => this.#write(this.active.row, this.active.column, [[value]]);

  /** Write a setting's values after its label, in place of all that it had. */
  setValues(row, values) {
    const length = Math.max(values.length, this.rows[row].length - 1);
    this.#write(row, 1, [Array.from({ length }, (_, place) => values[place] ?? "")]);
  }

  fill = (value) =>
    this.#write(
      this.range.top,
      this.range.left,
      blockOf(this.range, () => value),
    );

  #splice(axis, isInserting) {
    const { top, left, bottom, right } = this.range;
    const [place, count] = axis === ROWS ? [top, bottom - top + 1] : [left, right - left + 1];
    const [removed, added] = isInserting ? [0, count] : [count, 0];
    const rows = (axis === ROWS ? spliced : splicedColumns)(this.rows, place, removed, added);
    this.#change(rows, moved(this.marks, axis, place, added - removed));
  }

  insertRows = () => this.#splice(ROWS, true);

  deleteRows = () => this.#splice(ROWS, false);

  insertColumns = () => this.#splice(COLUMNS, true);

  deleteColumns = () => this.#splice(COLUMNS, false);

  /** Those that the selection touches. */
  get looks() {
    return looksTouching(this.marks, this.range);
  }

  removeLooks = (...kinds) => {
    const gone = new Set(this.looks.filter(([, , look]) => kinds.includes(look)));
    this.#change(this.rows, { ...this.marks, looks: this.marks.looks.filter((entry) => !gone.has(entry)) });
  };

  unhide = () => this.#change(this.rows, { ...this.marks, hidden: false });

  /** The selection's values and marks. A copy of part of one column says nothing of the rows that it came from. */
  copy(isCut) {
    const { range } = this;
    const [block, marks] = [blockOf(range, this.at), within(this.marks, range)];
    if (range.left === range.right) marks.looks = marks.looks.filter(([, , look]) => isCut && look !== LOOKS.row);
    const cut = isCut && this.marks ? { range, after: this.marks.moves.length } : null;
    if (isCut) {
      const blank = blockOf(range, () => "");
      const rest = cleared(this.marks, range, "looks", "formulas");
      this.#change(written(this.rows, range.top, range.left, blank), rest, cut);
    }
    return { block, marks, cut };
  }

  /** Pasted text as cells. The whole text of a CSV file, with its headings, is a table too. */
  cellsOf(text) {
    const readings = text.includes("\t") ? [] : [";", ","].map((separator) => fromClipboard(text, separator));
    // A row that is longer than the headings has a comma of its own. A title or a setting may stand above them.
    const isEven = (block) => {
      const above = block.slice(0, Math.max(block.findIndex(hasFigures), 1));
      const width = Math.max(...above.slice(0, 20).map((row) => row.length));
      return block.length > 1 && block.every((row) => row.length <= width);
    };
    return readings.find((block) => isEven(block) && this.#bringsOwnHeader(block)) ?? fromClipboard(text);
  }

  /** `marks` and `cut` are as `copy` gives them. One cell fills the selection. A cut moves at its first paste. */
  paste({ block, marks, cut }) {
    const isMove = Boolean(cut) && cut === this.cut;
    if (block.length === 1 && block[0].length === 1) {
      const { range } = this;
      const filling = blockOf(range, () => block[0][0]);
      return this.#write(range.top, range.left, filling, { carried: marks && repeated(marks, range), isMove });
    }
    const replacing = this.#bringsOwnHeader(block);
    const { top, left } = replacing ? { top: this.#startOf(block), left: 0 } : this.range;
    this.#write(top, left, block, { rows: replacing ? this.rows.slice(0, top) : this.rows, carried: marks, isMove });
    this.select(top, left);
    this.select(top + block.length - 1, left + Math.max(...block.slice(0, 100).map((row) => row.length)) - 1, true);
  }

  /** Under the headings of an empty sheet, a table's own would be read as data, or its columns as the wrong ones. */
  #bringsOwnHeader(block) {
    const isKnown = (cell) => this.guide.known.includes(String(cell).toLowerCase());
    const isEmpty = this.rows.length === (this.guide?.header ?? NaN) + 1;
    const isHeader = (row) => row.filter(isKnown).length > 1 && row.every((cell) => typeof cell === "string");
    // Every row of evidence has a figure, so words alone above such rows are headings, however they are spelt.
    const isWords = (row) => row.filter((cell) => cell !== "").length > 2 && !row.some(isFigure);
    const first = block.findIndex(hasFigures);
    const isHeaded = this.guide?.gives_model && block.slice(0, Math.max(first, 0)).some(isWords);
    return isEmpty && (isHeaded || block.slice(0, 20).some(isHeader));
  }

  /** A table that has settings above its header replaces those too. */
  #startOf(block) {
    const labels = this.guide.settings.filter(Boolean).map((setting) => setting.name);
    const hasSettings = block.some((row) => [...labels, "multiplier"].includes(String(row[0]).toLowerCase()));
    return hasSettings ? 0 : this.guide.header;
  }
}
