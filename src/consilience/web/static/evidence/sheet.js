// One sheet's rows, its selection, and what can be undone.

import { same } from "../dom.js";
import { blockOf, spliced, written } from "./cells.js";

const MOST_UNDONE = 200;
const MOST_COLUMNS = 200;
const SPARE = { rows: 40, columns: 2 };
const clamp = (value, most) => Math.max(0, Math.min(value, most));

export class Sheet {
  /** The active cell, and the far corner of the selection. */
  active = { row: 0, column: 0 };
  corner = this.active;
  /** What the server says of its header and columns, if it is a sheet that is read. */
  guide = null;
  past = [];
  future = [];

  constructor(rows, onEdit) {
    Object.assign(this, { rows, onEdit });
  }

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
    return Math.max(this.usedWidth + SPARE.columns, 16);
  }

  get range() {
    const [top, bottom] = [this.active.row, this.corner.row].sort((a, b) => a - b);
    const [left, right] = [this.active.column, this.corner.column].sort((a, b) => a - b);
    return { top, left, bottom, right };
  }

  at = (row, column) => this.rows[row]?.[column] ?? "";

  hintAt({ row, column }) {
    const { header, columns, settings } = this.guide ?? {};
    return settings?.[row] ?? (header != null && row >= header ? columns[column] : null);
  }

  select(row, column, extending = false) {
    this.corner = { row: clamp(row, this.height - 1), column: clamp(column, this.width - 1) };
    if (!extending) this.active = this.corner;
  }

  #change(rows) {
    if (same(rows, this.rows)) return;
    this.past = [...this.past.slice(-MOST_UNDONE), this.#state()];
    this.future = [];
    this.onEdit((this.rows = rows));
  }

  #state = () => ({ rows: this.rows, active: this.active, corner: this.corner });

  #travel(from, to) {
    if (!from.length) return;
    to.push(this.#state());
    Object.assign(this, from.pop());
    this.onEdit(this.rows);
  }

  undo = () => this.#travel(this.past, this.future);

  redo = () => this.#travel(this.future, this.past);

  enter = (value) => this.#change(written(this.rows, this.active.row, this.active.column, [[value]]));

  fill = (value) =>
    this.#change(
      written(
        this.rows,
        this.range.top,
        this.range.left,
        blockOf(this.range, () => value),
      ),
    );

  insertRows = () => this.#change(spliced(this.rows, this.range.top, 0, this.range.bottom - this.range.top + 1));

  deleteRows = () => this.#change(spliced(this.rows, this.range.top, this.range.bottom - this.range.top + 1, 0));

  paste(block) {
    if (block.length === 1 && block[0].length === 1) return this.fill(block[0][0]);
    const replacing = this.#bringsOwnHeader(block);
    const { top, left } = replacing ? { top: this.#startOf(block), left: 0 } : this.range;
    this.#change(written(replacing ? this.rows.slice(0, top) : this.rows, top, left, block));
    this.select(top, left);
    this.select(top + block.length - 1, left + Math.max(...block.slice(0, 100).map((row) => row.length)) - 1, true);
  }

  /** Under the headings of an empty sheet, a table's own would be read as data, or its columns as the wrong ones. */
  #bringsOwnHeader(block) {
    const isKnown = (cell) => this.guide.known.includes(String(cell).toLowerCase());
    const isEmpty = this.rows.length === (this.guide?.header ?? NaN) + 1;
    const isHeader = (row) => row.filter(isKnown).length > 1 && row.every((cell) => typeof cell === "string");
    return isEmpty && block.slice(0, 20).some(isHeader);
  }

  /** A table that has settings above its header replaces those too. */
  #startOf(block) {
    const labels = this.guide.settings.filter(Boolean).map((setting) => setting.name);
    const hasSettings = block.some((row) => [...labels, "multiplier"].includes(String(row[0]).toLowerCase()));
    return hasSettings ? 0 : this.guide.header;
  }
}
