// The sheets and files in full, for paper. The grid and the editor draw only what is in sight.

import { h } from "../dom.js";
import { shown } from "./cells.js";
import { entryAt } from "./marks.js";

/** `content` is a text or a sheet. */
export function printed(label, content) {
  if (content === undefined) return null;
  return [h("h2", label), typeof content === "string" ? h("pre", content) : table(content)];
}

function table({ rows, marks }) {
  const cell = (value, row, column) => {
    const look = entryAt(marks?.looks, row, column)?.[2];
    return h("td", shown(value), look && h("i", ` (${look})`));
  };
  const line = (values, row) =>
    h(
      "tr",
      h("th", `${row + 1}`),
      values.map((value, column) => cell(value, row, column)),
    );
  return h("table.sample", h("tbody", rows.map(line)));
}
