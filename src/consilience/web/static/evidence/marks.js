// What a workbook knew of a sheet besides its values, kept in step with edits. No function changes its arguments.
//
// `looks` are [row, column, words] and `formulas` [row, column, number]. `moves` are the insertions, deletions and
// cuts so far, as web/marks.py describes them. From those the server works out what each formula now refers to.

import { blockOf } from "./cells.js";

export const [ROWS, COLUMNS, BLOCK] = [0, 1, 2];
const MOST_ROWS = 2 ** 20;
export const LOOKS = { row: "hidden", column: "in a hidden column", struck: "struck through" };

const isWithin =
  ({ top, left, bottom, right }) =>
  ([row, column]) =>
    row >= top && row <= bottom && column >= left && column <= right;

const shifted = (entries, down, across) => entries.map(([row, column, what]) => [row + down, column + across, what]);

/** With `count` rows or columns inserted before a place, or deleted from it on if that is negative. */
export function moved(marks, axis, place, count) {
  const follow = (entries) =>
    entries
      .filter((entry) => entry[axis] < place || entry[axis] >= place - count)
      .map((entry) => (entry[axis] < place ? entry : entry.with(axis, entry[axis] + count)));
  if (!marks) return marks;
  const moves = [...marks.moves, [axis, place, count]];
  return { ...marks, moves, looks: follow(marks.looks), formulas: follow(marks.formulas) };
}

/** With a range that was cut after so many moves now pasted from a cell on. */
export function relocated(marks, { range, after }, row, column) {
  const move = ({ top, left, bottom, right }, to) => [BLOCK, top, left, bottom, right, to.top - top, to.left - left];
  // In between it waits above and to the left of the sheet, where no insertion or deletion reaches it.
  const [top, left] = [-MOST_ROWS * (marks.moves.length + 1), -MOST_ROWS];
  const waiting = { top, left, bottom: top + range.bottom - range.top, right: left + range.right - range.left };
  const moves = [...marks.moves.toSpliced(after, 0, move(range, waiting)), move(waiting, { top: row, left: column })];
  return { ...marks, moves };
}

/** Without those of these kinds that are in a range. */
export function cleared(marks, range, ...kinds) {
  const rest = (kind) => [kind, marks[kind].filter((entry) => !isWithin(range)(entry))];
  return marks && { ...marks, ...Object.fromEntries(kinds.map(rest)) };
}

/** Those in a range, counted from its first cell. */
export function within(marks, range) {
  const own = (entries = []) => shifted(entries.filter(isWithin(range)), -range.top, -range.left);
  return { looks: own(marks?.looks), formulas: own(marks?.formulas) };
}

/** What `within` gave for one cell, for each cell of a range. */
export function repeated({ looks, formulas }, range) {
  const everywhere = ([, , what]) => blockOf(range, (row, column) => [row - range.top, column - range.left, what]);
  return { looks: looks.flatMap(everywhere).flat(), formulas: formulas.flatMap(everywhere).flat() };
}

/** With what `within` gave put down from a cell on. */
export function placed(marks, top, left, { looks, formulas }) {
  const joined = (old, added) => [
    ...new Map([...old, ...shifted(added, top, left)].map((entry) => [`${entry[0]},${entry[1]}`, entry])).values(),
  ];
  return marks && { ...marks, looks: joined(marks.looks, looks), formulas: joined(marks.formulas, formulas) };
}

/** The looks of the rows that a range touches, or of its columns, since those are hidden whole. */
export const looksTouching = (marks, { top, left, bottom, right }) =>
  (marks?.looks ?? []).filter(([row, column, look]) =>
    look === LOOKS.column ? column >= left && column <= right : row >= top && row <= bottom,
  );

const indexes = new WeakMap();

/** The entry for a cell, in a list of any of these kinds. */
export function entryAt(entries, row, column) {
  if (!entries) return undefined;
  if (!indexes.has(entries)) indexes.set(entries, new Map(entries.map((each) => [`${each[0]},${each[1]}`, each])));
  return indexes.get(entries).get(`${row},${column}`);
}
