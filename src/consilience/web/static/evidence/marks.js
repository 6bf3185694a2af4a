// What a workbook knew of a sheet besides its values, kept in step with edits. No function changes its arguments.
//
// `looks` are [row, column, words] and `formulas` [row, column, number]. `moves` are the insertions and deletions so
// far, as [axis, place, count], from which the server works out what each formula now refers to.

export const [ROWS, COLUMNS] = [0, 1];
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
