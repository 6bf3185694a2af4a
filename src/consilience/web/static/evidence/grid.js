// A sheet that answers to the keyboard, the pointer and the clipboard as a spreadsheet does.

import { VERBATIM, button, fill, h, isCommand, refill, same } from "../dom.js";
import { Canvas } from "./canvas.js";
import { blockOf, columnName, shown, toClipboard, typed } from "./cells.js";
import { LOOKS, entryAt } from "./marks.js";
import { Sheet } from "./sheet.js";

const ARROWS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
const KEYS = "Type to replace a cell, or press F2 to edit it. To leave the grid, press Esc and then Tab.";
/** What was last copied from a grid. As text alone, the number 1.234 could come back as a thousand times that. */
let copied = null;
const NO_RESULT = "#N/A";

export class Grid {
  #input = null;
  /** The column in which a run of Tabs began, to which Enter returns. */
  #homeColumn = null;
  #isLeaving = false;
  #isTouched = false;

  constructor(value, onEdit, signal) {
    const sheet = (this.sheet = new Sheet(value, onEdit));
    this.signal = signal;
    this.canvas = new Canvas(value.name, sheet);
    const view = (this.view = this.canvas.element);
    const tool = (label, action) => button(label, () => this.#act(action), "quiet");
    this.tools = [tool("Undo", sheet.undo), tool("Redo", sheet.redo)];
    this.tools.push(tool("Insert row", sheet.insertRows), tool("Delete row", sheet.deleteRows));
    this.tools.push(tool("Insert column", sheet.insertColumns), tool("Delete column", sheet.deleteColumns));
    this.restoring = {
      hidden: tool("Unhide", () => sheet.removeLooks(LOOKS.row, LOOKS.column)),
      struck: tool("Unstrike", () => sheet.removeLooks(LOOKS.struck)),
      sheet: tool("Unhide sheet", sheet.unhide),
    };
    this.address = h("span.address");
    this.contents = h("span.contents");
    this.hint = h("p.hint", { id: `${this.canvas.id}-hint` });
    view.setAttribute("aria-describedby", this.hint.id);
    const tools = h("div.tools", this.address, this.contents, Object.values(this.restoring), this.tools);
    this.element = h("div.spreadsheet", tools, view, this.hint);
    view.addEventListener("keydown", (event) => (this.#input ? this.#keyInCell(event) : this.#key(event)));
    view.addEventListener("pointerdown", (event) => (this.#isTouched = event.pointerType !== "mouse"));
    view.addEventListener("mousedown", (event) => this.#press(event));
    for (const name of ["copy", "cut", "paste"]) {
      document.addEventListener(name, (event) => this.#clipboard(event), { signal });
    }
    window.addEventListener("pagehide", () => this.#commit(), { signal });
  }

  get value() {
    return this.sheet.value;
  }

  /** Take the version of another tab, or none if the sheet has gone. Returns any typing that had to be abandoned. */
  replace(value) {
    const { sheet } = this;
    const { row, column } = sheet.active;
    // The open cell stays open only if it is surely the same cell, and as it was.
    const bearings = ({ rows }) => [
      [rows[row]?.[column], rows[row]?.[0], rows[sheet.guide?.header]?.[column]].map(shown),
      rows.slice(0, row).map((each) => shown(each[0])),
    ];
    const input = this.#input;
    const isLost = input && !(value && same(bearings(value), bearings(sheet)));
    if (isLost) this.#close();
    if (value) sheet.replace(value);
    if (copied?.grid === this) copied.grid = null;
    this.#draw();
    return isLost && input.value !== input.atFirst ? { cell: this.address.textContent, text: input.value } : null;
  }

  update(problems, guide, formulas) {
    const { sheet, canvas } = this;
    const isUntouched = !sheet.guide && !sheet.history.past.length && sheet.active.row + sheet.active.column === 0;
    if (isUntouched && guide?.header != null && !this.#input) sheet.select(guide.header + 1, 0);
    sheet.guide = guide;
    if (!same(problems, canvas.problems)) canvas.problems = problems;
    canvas.formulas = formulas;
    this.#draw();
  }

  reveal({ row, column }) {
    this.#act(() => this.sheet.select(row, column));
  }

  #act(action) {
    this.#commit();
    action();
    this.view.focus({ preventScroll: true });
    this.canvas.draw();
    this.canvas.scrollTo(this.sheet.corner);
    this.#draw();
  }

  #draw() {
    const { sheet, canvas } = this;
    const { row, column } = sheet.active;
    canvas.draw();
    this.address.textContent = `${columnName(column)}${row + 1}`;
    const formula = entryAt(canvas.formulas, row, column)?.[2];
    fill(this.contents, shown(sheet.at(row, column)), formula && h("code", formula));
    [this.tools[0].disabled, this.tools[1].disabled] = [!sheet.history.past.length, !sheet.history.future.length];
    const looks = new Set(sheet.looks.map(([, , look]) => look));
    this.restoring.hidden.hidden = !looks.has(LOOKS.row) && !looks.has(LOOKS.column);
    this.restoring.struck.hidden = !looks.has(LOOKS.struck);
    this.restoring.sheet.hidden = !sheet.marks?.hidden;
    const problem = canvas.problems.find((each) => each.row === row && each.column === column);
    const [hint, about] = [sheet.hintAt(sheet.active), canvas.about(row, column)];
    const choices = hint?.choices.length ? ` One of: ${hint.choices.join(", ")}.` : "";
    this.hint.dataset.severity = problem?.severity ?? "";
    refill(this.hint, [problem, hint, about], () => {
      if (problem) return [`${this.address.textContent}: `, h("b", problem.cause), ` ${problem.fix}`];
      return about || (hint ? [h("b", hint.name), ` ${hint.help}${choices}`] : KEYS);
    });
    if (this.#input) this.#placeInput();
  }

  #key(event) {
    const isLeaving = this.#isLeaving;
    if (event.key !== "Shift") this.#isLeaving = event.key === "Escape";
    if (event.key === "Tab" && (isLeaving || this.#isAtEdge(event.shiftKey))) return;
    const action = isCommand(event) ? this.#command(event) : this.#movement(event);
    if (action) {
      event.preventDefault();
      this.#act(action);
    } else if (event.key === "F2") {
      this.#open();
    } else if (!isCommand(event) && ([...event.key].length === 1 || ["Dead", "Process"].includes(event.key))) {
      // The key goes on to the new input, which has the focus by then.
      this.#open("");
    }
  }

  #isAtEdge(isBackwards) {
    return this.sheet.active.column === (isBackwards ? 0 : this.sheet.width - 1);
  }

  #command({ key, shiftKey }) {
    const { sheet } = this;
    const { row, column } = shiftKey ? sheet.corner : sheet.active;
    const [bottom, right] = [sheet.rows.length - 1, sheet.usedWidth - 1];
    const ends = { ArrowUp: [0, column], ArrowDown: [bottom, column], ArrowLeft: [row, 0], ArrowRight: [row, right] };
    const end = { ...ends, Home: [0, 0], End: [bottom, right] }[key];
    if (end) return () => sheet.select(...end, shiftKey);
    const all = () => {
      sheet.select(bottom, right);
      sheet.select(0, 0, true);
    };
    return { z: shiftKey ? sheet.redo : sheet.undo, y: sheet.redo, a: all }[key.toLowerCase()];
  }

  #movement({ key, shiftKey }) {
    const { sheet } = this;
    if (key === "Delete" || key === "Backspace") return () => sheet.fill("");
    const { row, column } = sheet.active;
    const step = shiftKey ? -1 : 1;
    if (key === "Tab") {
      this.#homeColumn ??= column;
      return () => sheet.select(row, column + step);
    }
    const page = this.canvas.rowsInSight;
    const [down, across] = { ...ARROWS, PageUp: [-page, 0], PageDown: [page, 0], Home: [0, -Infinity] }[key] ?? [];
    if (key !== "Enter" && down === undefined) return null;
    const [homeColumn, from] = [this.#homeColumn ?? column, shiftKey ? sheet.corner : sheet.active];
    this.#homeColumn = null;
    if (key === "Enter") return () => sheet.select(row + step, homeColumn);
    return () => sheet.select(from.row + down, from.column + across, shiftKey);
  }

  #keyInCell(event) {
    if (event.isComposing) return;
    const input = this.#input;
    // As in Excel, the arrows move within a cell that was opened, and leave one that is being typed over.
    const isArrow = event.key in ARROWS && input.isReplacing && !(input.list && /Up|Down/.test(event.key));
    if (event.key === "Escape") {
      this.#close();
    } else if (isCommand(event)) {
      if (["s", "S", "Enter"].includes(event.key)) this.#act(() => {});
    } else if (isArrow || ["Enter", "Tab"].includes(event.key)) {
      event.preventDefault();
      this.#act(this.#movement(event));
    }
  }

  #press(event) {
    const { sheet, canvas, view } = this;
    // A press on the grid itself is on its scroll bar.
    if (event.button || event.target === view || event.target === this.#input) return;
    event.preventDefault();
    const { row, column } = canvas.cellUnder(event);
    const isAgain = document.activeElement === view && row === sheet.active.row && column === sheet.active.column;
    this.#homeColumn = null;
    if (isAgain && !event.shiftKey && (event.detail > 1 || this.#isTouched)) {
      return this.#open();
    }
    const reach = (cell) => [
      row < 0 ? sheet.rows.length - 1 : cell.row,
      column < 0 ? sheet.usedWidth - 1 : cell.column,
    ];
    this.#act(() => sheet.select(row, column, event.shiftKey));
    const extend = (cell) => {
      sheet.select(...reach(cell), true);
      this.#draw();
    };
    extend({ row, column });
    const dragging = new AbortController();
    window.addEventListener("mousemove", (moved) => extend(canvas.cellUnder(moved)), { signal: dragging.signal });
    window.addEventListener("mouseup", () => dragging.abort(), { once: true });
  }

  #clipboard(event) {
    const { sheet } = this;
    // With a sheet in sight there is nowhere else to paste, so the focus may still be on its tab.
    const isElsewhere = document.activeElement.matches("dialog *, .settings [type=text]");
    const isForUs = event.type === "paste" && this.view.offsetParent && !isElsewhere;
    if (!isForUs && !this.view.contains(document.activeElement)) return;
    const text = event.clipboardData.getData("text/plain");
    // Within a cell the browser does it, unless a whole table arrives there, as it does on a tablet.
    if (this.#input && !(event.type === "paste" && /\t|\n./.test(text))) return;
    event.preventDefault();
    if (this.#input) this.#close();
    if (event.type === "paste") {
      const isOurs = copied && toClipboard(copied.values) === text.replaceAll("\r\n", "\n");
      return text && this.#act(() => sheet.paste(isOurs ? this.#receivable(copied) : { block: sheet.cellsOf(text) }));
    }
    const values = blockOf(sheet.range, (row, column) => this.#valueAlone(row, column));
    copied = { ...sheet.copy(event.type === "cut"), values, grid: this };
    event.clipboardData.setData("text/plain", toClipboard(values));
    this.#draw();
  }

  /** Parted from its formula, a result could no longer be marked, so it goes only if it is known not to be stale. */
  #valueAlone(row, column) {
    const isFormula = entryAt(this.sheet.marks?.formulas, row, column);
    const isStale = entryAt(this.canvas.formulas, row, column)?.[3] ?? true;
    return isFormula && isStale ? NO_RESULT : this.sheet.at(row, column);
  }

  /** A formula is known only to its own workbook. */
  #receivable(copy) {
    const isSameBook = this.sheet.marks && copy.grid?.signal === this.signal && copy.grid.file === this.file;
    return isSameBook ? copy : { block: copy.values, marks: { ...copy.marks, formulas: [] } };
  }

  #open(replacement) {
    const { sheet } = this;
    sheet.select(sheet.active.row, sheet.active.column);
    this.canvas.scrollTo(sheet.active);
    const isHeading = sheet.active.row === sheet.guide?.header;
    const choices = isHeading ? [] : (sheet.hintAt(sheet.active)?.choices ?? []);
    const list = h(
      "datalist",
      { id: `${this.canvas.id}-choices` },
      choices.map((value) => h("option", { value })),
    );
    const attributes = { "aria-label": this.address.textContent, list: choices.length > 0 && list.id, ...VERBATIM };
    const input = h("input", { ...attributes, blur: () => this.#commit(), input: () => this.#placeInput() });
    input.value = replacement ?? shown(sheet.at(sheet.active.row, sheet.active.column)).replaceAll("\n", " ");
    this.#input = Object.assign(input, { isReplacing: replacement !== undefined, atFirst: input.value });
    this.view.append(fill(h("div.entry"), input, list));
    this.#draw();
    input.focus({ preventScroll: true });
  }

  #placeInput() {
    const { left, top, width } = this.canvas.box(this.sheet.active);
    const room = this.view.scrollLeft + this.view.clientWidth - left;
    const wanted = `clamp(${width}px, ${this.#input.value.length + 3}ch, ${room}px)`;
    Object.assign(this.#input.style, { left: `${left}px`, top: `${top}px`, width: wanted });
  }

  #close() {
    const input = this.#input;
    this.#input = null;
    if (document.activeElement === input) this.view.focus({ preventScroll: true });
    input.parentNode.remove();
  }

  /** A cell that was opened and not changed keeps its value to the last digit. */
  #commit() {
    const input = this.#input;
    if (!input) return;
    this.#close();
    if (input.value !== input.atFirst) this.sheet.enter(typed(input.value));
    this.#draw();
  }
}
