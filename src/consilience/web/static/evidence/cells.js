// Rows of cells as values, and as the text that spreadsheets put on the clipboard. No function changes its arguments.

export const shown = (value) => (typeof value === "number" ? String(Number(value.toPrecision(15))) : (value ?? ""));

export function columnName(column) {
  const letter = String.fromCharCode(65 + (column % 26));
  return column < 26 ? letter : columnName(Math.floor(column / 26) - 1) + letter;
}

/** Only what can be read in one way becomes a number. 11.044 may be thousands, and is left for the server to judge. */
export function typed(text) {
  const trimmed = text.trim().replace(/^'/, "");
  const isPlain = /^-?[\d.]+$/.test(trimmed) && shown(Number(trimmed)) === trimmed;
  return isPlain && !/^-?[1-9]\d{0,2}\.\d{3}$/.test(trimmed) ? Number(trimmed) : trimmed;
}

const isEmpty = (row) => row.every((cell) => cell === "");

function withoutEmptyEnd(rows) {
  return rows.slice(0, rows.findLastIndex((row) => !isEmpty(row)) + 1);
}

/** With a block of values written from a cell on. */
export function written(rows, top, left, block) {
  const result = Array.from({ length: Math.max(rows.length, top + block.length) }, (_, row) => rows[row] ?? []);
  block.forEach((values, offset) => {
    const row = [...result[top + offset]];
    values.forEach((value, k) => (value !== "" || left + k < row.length) && (row[left + k] = value));
    result[top + offset] = Array.from(row, (value) => value ?? "");
  });
  return withoutEmptyEnd(result);
}

export const blockOf = ({ top, left, bottom, right }, valueAt) =>
  Array.from({ length: bottom - top + 1 }, (_, row) =>
    Array.from({ length: right - left + 1 }, (_, column) => valueAt(top + row, left + column)),
  );

export const spliced = (rows, top, removed, added) =>
  withoutEmptyEnd(
    rows.slice(0, top).concat(
      Array.from({ length: added }, () => []),
      rows.slice(top + removed),
    ),
  );

export const splicedColumns = (rows, left, removed, added) =>
  withoutEmptyEnd(
    rows.map((row) => (row.length > left ? row.toSpliced(left, removed, ...Array(added).fill("")) : row)),
  );

/** Excel quotes a cell that holds a tab or a line break. Any other quotation mark is the cell's own. */
export function fromClipboard(text, separator = "\t") {
  const cell = new RegExp(`(?:"((?:[^"]|"")*)"(?=[${separator}\n])|([^${separator}\n]*))([${separator}\n])`, "gy");
  const rows = [[]];
  for (const [, quoted, bare, end] of `${text.replace(/\r\n?/g, "\n").replace(/\n$/, "")}\n`.matchAll(cell)) {
    const isOwn = separator === "\t" && quoted !== undefined && !/[\t\n"]/.test(quoted);
    rows.at(-1).push(typed(isOwn ? `"${quoted}"` : (quoted?.replaceAll('""', '"') ?? bare)));
    if (end === "\n") rows.push([]);
  }
  return rows.slice(0, -1);
}

export function toClipboard(block) {
  const quoted = (text) => (/[\t\n]|^"/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  return block.map((row) => row.map((value) => quoted(shown(value))).join("\t")).join("\n");
}
