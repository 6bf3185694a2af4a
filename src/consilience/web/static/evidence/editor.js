// A text editor: the browser's own text area, over a copy that has the colours and the errors.
//
// It keeps its own undo. A browser has one for the whole page, and forgets an element that leaves it.

import { VERBATIM, fill, h, isCommand, same } from "../dom.js";
import { History } from "./history.js";

const LINE_HEIGHT = 21;
const LONGEST_COLOURED = 2000;
// A pause in typing of this many milliseconds begins a new step to undo.
const PAUSE = 1000;
const TOKENS = /(#.*)|("(?:[^"\\]|\\.)*"?)|\b(model|data|for|in|list)\b|(?<=~\s*)(\w[\w.]*)|(~|<-|^\s*\[.*\]\s*$)/g;
const KINDS = ["comment", "string", "keyword", "law", "keyword"];

export class Editor {
  #problems = [];
  #history = new History();
  /** The state before the edit that is under way, and how the last edit ended. */
  #before = null;
  #last = null;

  /** With no `onEdit` it is read-only. */
  constructor(name, text, onEdit) {
    const plain = { ...VERBATIM, wrap: "off" };
    this.area = h("textarea", { "aria-label": name, readonly: !onEdit, ...plain, scroll: () => this.#draw() });
    this.area.value = text;
    this.area.setSelectionRange(0, 0);
    this.lines = this.value.split("\n");
    this.onEdit = onEdit;
    this.area.addEventListener("keydown", (event) => this.#key(event));
    this.area.addEventListener("beforeinput", (event) => this.#beforeInput(event));
    this.area.addEventListener("input", (event) => this.#input(event));
    this.copy = h("div.copy", { "aria-hidden": "true" });
    this.gutter = h("div.gutter", { "aria-hidden": "true" });
    this.element = h("div.editor", this.copy, this.area, this.gutter);
    new ResizeObserver(() => this.#draw()).observe(this.element);
  }

  get value() {
    return this.area.value;
  }

  #state() {
    const { value, selectionStart, selectionEnd, scrollTop } = this.area;
    return { value, selectionStart, selectionEnd, scrollTop };
  }

  #key(event) {
    const way = isCommand(event) && { z: event.shiftKey ? "redo" : "undo", y: "redo" }[event.key.toLowerCase()];
    if (way) this.#travel(event, way);
  }

  #beforeInput(event) {
    const way = { historyUndo: "undo", historyRedo: "redo" }[event.inputType];
    if (way) this.#travel(event, way);
    else this.#before = this.#state();
  }

  #input({ inputType, timeStamp }) {
    const [before, last] = [this.#before ?? { value: this.lines.join("\n") }, this.#last];
    const goesOn = last && inputType === last.inputType && before.selectionStart === last.place;
    if (!goesOn || timeStamp - last.timeStamp > PAUSE) this.#history.record(before);
    [this.#before, this.#last] = [null, { inputType, timeStamp, place: this.area.selectionStart }];
    this.#changed();
  }

  #travel(event, way) {
    event.preventDefault();
    const state = this.#history[way](this.#state());
    if (!state) return;
    Object.assign(this.area, state);
    this.#last = null;
    this.#changed();
  }

  #changed() {
    this.lines = this.value.split("\n");
    this.onEdit(this.value);
    this.#draw();
  }

  update(problems) {
    if (same(problems, this.#problems)) return;
    this.#problems = problems;
    this.area.ariaInvalid = String(problems.some((each) => each.severity === "error"));
    this.#draw();
  }

  reveal(problem) {
    if (!problem.line) return this.area.focus();
    const before = this.lines.slice(0, problem.line - 1).reduce((length, line) => length + line.length + 1, 0);
    const [start, end] = extent(this.lines[problem.line - 1] ?? "", problem);
    this.area.focus();
    this.area.setSelectionRange(before + start, before + end);
    this.area.scrollTop = (problem.line - 1) * LINE_HEIGHT - this.area.clientHeight / 2;
  }

  /** Only the lines in sight. */
  #draw() {
    const { scrollTop, scrollLeft, clientHeight } = this.area;
    const first = Math.max(0, Math.floor(scrollTop / LINE_HEIGHT) - 1);
    const lines = this.lines.slice(first, first + Math.ceil(clientHeight / LINE_HEIGHT) + 3);
    const problems = lines.map((_, offset) => this.#problems.find((each) => each.line === first + offset + 1));
    const shift = first * LINE_HEIGHT - scrollTop;
    const copies = lines.map((line, k) => h("div.line", coloured(line), problems[k] && marked(line, problems[k])));
    const numbers = problems.map((problem, k) => h("div", { "data-severity": problem?.severity }, `${first + k + 1}`));
    fill(this.copy, h("div", { style: { transform: `translate(${-scrollLeft}px, ${shift}px)` } }, copies));
    fill(this.gutter, h("div", { style: { transform: `translateY(${shift}px)` } }, numbers));
  }
}

/** The server counts characters, where JavaScript counts some of them twice. */
function extent(line, { column, length }) {
  const characters = [...line];
  return [column - 1, column - 1 + length].map((count) => characters.slice(0, count).join("").length);
}

function marked(line, problem) {
  const [start, end] = extent(line, problem);
  const words = h("span.remark", problem.cause);
  const parts = [line.slice(0, start), h("mark", line.slice(start, end) || " "), line.slice(end), words];
  return h("div.marks", { "data-severity": problem.severity }, parts);
}

function coloured(line) {
  const parts = [];
  let done = 0;
  for (const found of line.length > LONGEST_COLOURED ? [] : line.matchAll(TOKENS)) {
    parts.push(line.slice(done, found.index), h(`span.${KINDS[found.slice(1).findIndex(Boolean)]}`, found[0]));
    done = found.index + found[0].length;
  }
  return [...parts, line.slice(done)];
}
